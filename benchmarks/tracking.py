"""The marker tracker's time for one frame, and whether it ever swaps two drones.

python -m benchmarks.tracking
"""

import time

import numpy as np
from scipy.spatial.transform import Rotation

from cfswarm.control.tracking.track import ExpectedMotion
from cfswarm.control.tracking.tracker import MarkerTracker
from cfswarm.core.observation import PoseFrame

PATTERN = np.array([[0, 0, 0.022], [-0.042, 0.042, 0], [-0.042, -0.042, 0], [0.042, -0.042, 0]])
SINGLE = np.array([[0.018, 0.004, 0.016]])
FLEETS = {"patterns": [PATTERN], "single markers": [SINGLE], "both": [PATTERN, SINGLE]}
RATE, SECONDS, SPACING, STRAYS = 120, 10, 0.35, 50


def measure(kinds: list[np.ndarray], count: int, troubled: bool) -> str:
    """A grid that circles at 1 m/s, each drone rocking and spinning.

    When `troubled`, reflections flicker inside it, every marker is missing from one frame in
    twenty, and each drone is hidden for 0.3 s in every 3 s.
    """
    random = np.random.default_rng(0)
    layouts = [kinds[i % len(kinds)] for i in range(count)]
    starts = SPACING * np.array([(i % 8, i // 8, 0) for i in range(count)], float)
    tracker = MarkerTracker(dict(enumerate(layouts)), starts)
    carrier = np.repeat(np.arange(count), [len(layout) for layout in layouts])
    phase, offsets = random.uniform(0, 2 * np.pi, count), np.concatenate(layouts)
    strays = random.uniform((-1, 0, 0.3), starts.max(axis=0) + np.array([1, 2, 0.7]), (STRAYS, 3))
    nothing, spent, wrong, found, shown = np.full((count, 4), np.nan), [], 0, 0, 0
    for t in np.arange(SECONDS * RATE) / RATE:
        position = starts + np.array([np.sin(t), 1 - np.cos(t), 0.5 * np.tanh(t)])
        velocity = np.tile([np.cos(t), np.sin(t), 0.5 / np.cosh(t) ** 2], (count, 1))
        rocking = 0.3 * np.tanh(t) * np.column_stack([np.sin(4 * t + phase), np.cos(3 * t + phase)])
        turns = Rotation.from_euler("xyz", np.column_stack([rocking, phase + t]))
        cloud, truth = position[carrier] + turns[carrier].apply(offsets), carrier
        in_view = np.ones(count, dtype=bool)
        if troubled and t > 0.1:
            in_view = (t + 3 * phase / (2 * np.pi)) % 3 > 0.3
            kept = in_view[carrier] & (random.random(len(carrier)) > 0.05)
            lit = strays[random.random(STRAYS) < 0.5]
            cloud, truth = np.vstack([cloud[kept], lit]), np.r_[truth[kept], [-1] * len(lit)]
        order = random.permutation(len(cloud))
        cloud = cloud[order] + random.normal(0, 0.0005, cloud.shape)
        frame = PoseFrame(t, nothing[:, :3], nothing, t, cloud)
        estimate = position + 0.02 * np.column_stack([np.sin(phase), np.cos(phase), 0 * phase])
        expected = ExpectedMotion(estimate, velocity, np.ones(count, dtype=bool))
        began = time.thread_time()
        match = tracker.match(frame, expected)
        spent.append(1e3 * (time.thread_time() - began))
        wrong += np.count_nonzero(
            (match.owners != truth[order]) & (np.minimum(match.owners, truth[order]) >= 0)
        )
        found += np.isfinite(match.frame.position[in_view, 0]).sum()
        shown += in_view.sum()
    median, tail = np.percentile(spent[1:], [50, 99])
    return f"{median:.2f} | {tail:.2f} | {found / shown:.1%} | {wrong}"


if __name__ == "__main__":
    print("| Drones | Cloud | Median ms | p99 ms | Poses found | Markers swapped |")
    print("|---|---|---|---|---|---|")
    for name, kinds in FLEETS.items():
        for troubled in (False, True):
            cloud = "troubled" if troubled else "clean"
            print(f"| 50, {name} | {cloud} | {measure(kinds, 50, troubled)} |", flush=True)
