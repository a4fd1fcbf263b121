"""Made-up motion with a known disturbance, fed to a learner."""

from types import SimpleNamespace

import numpy as np

from cfswarm.control.learning.learner import Learner, fit
from cfswarm.mission.schema.airframe import Airframe


def airframe(mass=0.032, **learner):
    return Airframe(
        name="test",
        mass=mass,
        thrust=[{"since": "2000.01", "full_scale": 0.48}],
        thrust_lag=0.06,
        tilt_lag=0.12,
        inertia=(2e-5, 2e-5, 3e-5),
        arm_length=0.046,
        learner=learner,
    )


def circle(t, speed=1.0):
    """Position, velocity and acceleration on a level circle of radius 1.5 m."""
    rate = speed / 1.5
    out = np.array([np.cos(rate * t), np.sin(rate * t), 0.0])
    along = np.array([-out[1], out[0], 0.0])
    return 1.5 * out + [0, 0, 1], speed * along, -speed * rate * out


def drag_and_offset(t, position, velocity):
    return np.array([0.2, -0.1, -0.6]) - 0.4 * velocity


def drive(
    airframes,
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
):
    """Every drone flies the same circle. Returns what was seen on each tick, as arrays."""
    learner, count, random = Learner(airframes), len(airframes), np.random.default_rng(1)
    rows, requests, waiting, frame = [], [], {}, None
    for tick in range(round(seconds * rate)):
        now = tick / rate
        if frame != (frame := int(now * mocap + 1e-9)):
            p, v, a = circle(frame / mocap, speed)
            stamp = frame / mocap + random.normal(0, jitter)
            pose, modelled = p + random.normal(0, noise, 3), a - disturbance(frame / mocap, p, v)
        p, v, _ = circle(now, speed)
        learner.adopt(waiting.pop(tick, ()))
        vectors = (np.tile(x, (count, 1)) for x in (pose, v, modelled))
        lesson = learner.observe(now, np.full(count, stamp), *vectors, np.full(count, learn(now)))
        prediction = learner.predict(np.tile(p, (count, 1)), np.tile(v, (count, 1)))
        waiting[tick + fit_ticks] = [fitter(request) for request in lesson.requests]
        requests += [(tick, request) for request in lesson.requests]
        rows.append((now, disturbance(now, p, v), lesson, prediction))
    time, truth, lessons, predictions = zip(*rows, strict=True)
    mean = np.array([p.mean for p in predictions])
    return SimpleNamespace(
        learner=learner,
        requests=requests,
        time=np.array(time),
        mean=mean,
        miss=np.linalg.norm(mean - np.array(truth)[:, None], axis=2),
        bound=np.array([p.bound for p in predictions]),
        ready=np.array([p.ready for p in predictions]),
        error=np.array([lesson.error for lesson in lessons]),
        claimed=np.array([lesson.bound for lesson in lessons]),
        residual=np.array([lesson.residual for lesson in lessons]),
    )
