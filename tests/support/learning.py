"""Made-up motion with a known disturbance, fed to a learner."""

from types import SimpleNamespace

import numpy as np

from cfswarm.control.learning.learner import Learner, fit
from cfswarm.control.learning.settings import LearnerSettings
from cfswarm.core.state import PoseSample


def drone(mass=0.032, **settings):
    return LearnerSettings(**settings), mass


def learner_of(drones, **options):
    return Learner(*zip(*drones, strict=True), **options)


def circle(t, speed=1.0):
    """Position, velocity and acceleration on a level circle of radius 1.5 m."""
    rate = speed / 1.5
    out = np.array([np.cos(rate * t), np.sin(rate * t), 0.0])
    along = np.array([-out[1], out[0], 0.0])
    return 1.5 * out + [0, 0, 1], speed * along, -speed * rate * out


def drag_and_offset(t, position, velocity):
    return np.array([0.2, -0.1, -0.6]) - 0.4 * velocity


def drive(
    drones,
    seconds,
    disturbance=drag_and_offset,
    *,
    rate=100,
    mocap=100,
    speed=1.0,
    noise=0.0,
    jitter=0.0,
    learn=lambda t: True,
    fit_ticks=1,
    fitter=fit,
    **options,
):
    """Every drone flies the same circle. Returns what was seen on each tick, as arrays."""
    learner, count, random = learner_of(drones, **options), len(drones), np.random.default_rng(1)
    rows, requests, waiting, frame = [], [], {}, None
    for tick in range(round(seconds * rate)):
        now = tick / rate
        if frame != (frame := int(now * mocap + 1e-9)):
            p, v, a = circle(frame / mocap, speed)
            stamp = frame / mocap + random.normal(0, jitter)
            pose, modelled = p + random.normal(0, noise, 3), a - disturbance(frame / mocap, p, v)
        p, v, _ = circle(now, speed)
        learner.adopt(waiting.pop(tick, ()))
        vectors = (np.tile(x, (count, 1)) for x in (pose, modelled))
        score = learner.observe(
            now,
            PoseSample(
                np.full(count, stamp),
                *vectors,
                np.full(count, learn(now)),
                np.full(count, float(noise)),
            ),
        )
        prediction = learner.predict(np.tile(p, (count, 1)), np.tile(v, (count, 1)))
        waiting[tick + fit_ticks] = [fitter(request) for request in score.requests]
        requests += [(tick, request) for request in score.requests]
        rows.append((now, disturbance(now, p, v), score, prediction))
    time, truth, scores, predictions = zip(*rows, strict=True)
    mean = np.array([p.mean for p in predictions])
    return SimpleNamespace(
        learner=learner,
        requests=requests,
        time=np.array(time),
        mean=mean,
        miss=np.linalg.norm(mean - np.array(truth)[:, None], axis=2),
        bound=np.array([p.bound for p in predictions]),
        split_bound=np.array([p.split_bound for p in predictions]),
        exceeded=np.array([score.exceeded for score in scores]),
        ready=np.array([p.ready for p in predictions]),
        error=np.array([score.error for score in scores]),
        predicted_bound=np.array([score.bound for score in scores]),
        residual=np.array([score.residual for score in scores]),
    )
