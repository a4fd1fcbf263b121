"""The paper's statements, on random states. The formulas here are the paper's own, in newtons."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog, minimize
from scipy.spatial.transform import Rotation

from cfswarm.control.estimation.estimator import Estimator
from cfswarm.control.mapping import Mapping, implementation_error
from cfswarm.control.safety.certificate import tightened
from cfswarm.control.safety.inputs import FilterInput
from cfswarm.control.safety.settings import SafetySettings
from cfswarm.control.safety.thrust import ThrustFilter, thrust_rows
from cfswarm.core.airspace import Airspace
from cfswarm.core.arrays import GRAVITY
from cfswarm.core.observation import Observation
from cfswarm.core.reference import Reference
from cfswarm.core.state import Feedback
from cfswarm.core.vehicle import Vehicle

COUNT, D_MIN, L1, L2, MOST_THRUST = 6, 1.16, 1.6, 2.0, 28.0
MASS = np.array([1.3, 1.3, 1.0, 1.3, 1.7, 1.3])  # unequal, so that a slip in units shows
G = np.array([0, 0, -GRAVITY])
PAIRS = np.array(list(combinations(range(COUNT), 2)))
ALL = np.ones(COUNT, dtype=bool)
VEHICLES = [Vehicle(mass, MOST_THRUST, max_tilt=np.radians(60)) for mass in MASS]


def paper_filter(**settings):
    settings = SafetySettings(**{"filter": "thrust", "gains": (L1, L2)} | settings)
    return ThrustFilter(VEHICLES, Airspace.box(-50, 50, [D_MIN] * 3), settings)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def states(count, rise=1.5):
    """A loose stack of drones, and the net acceleration that each wants."""
    rng = np.random.default_rng(7)
    for _ in range(count):
        position = rng.uniform(-0.7, 0.7, (COUNT, 3)) * [1, 1, 0.3]
        position[:, 2] += 2 + rise * rng.permutation(COUNT)
        now = FilterInput.flying(
            position=position,
            velocity=rng.normal(0, 0.3, (COUNT, 3)),
            axis=unit(rng.normal([0, 0, 1], 0.15, (COUNT, 3))),
            disturbance=rng.normal(0, 0.4, (COUNT, 3)),
            bound=rng.uniform(0.05, 0.6, COUNT),
            max_lift=MOST_THRUST / MASS,
        )
        yield rng, now, rng.normal(0, 1, (COUNT, 3))


def relative(values):
    return values[PAIRS[:, 0]] - values[PAIRS[:, 1]]


def phi2(now, thrust, force):
    """The second-order barrier expression of each pair, under this thrust and outside force."""
    acceleration = (thrust[:, None] * now.axis + force) / MASS[:, None] + G
    p, v, a = relative(now.position), relative(now.velocity), relative(acceleration)
    h, h_dot = (p * p).sum(axis=1) - D_MIN**2, 2 * (p * v).sum(axis=1)
    return 2 * (v * v + p * a).sum(axis=1) + L1 * h_dot + L2 * (h_dot + L1 * h)


def learned_force(now):
    return MASS[:, None] * now.disturbance


def rho(now):
    return 2 * np.linalg.norm(relative(now.position), axis=1) * now.bound[PAIRS].sum(axis=1)


def nominal_thrust(now, wanted):
    return MASS * ((wanted - now.disturbance - G) * now.axis).sum(axis=1)


def dense_rows(now, robust=True):
    """A and b of A f + b >= 0, read off the expression, which is affine in f."""
    offset = phi2(now, np.zeros(COUNT), learned_force(now))
    matrix = np.array([phi2(now, f, learned_force(now)) - offset for f in np.eye(COUNT)]).T
    return matrix, offset - robust * rho(now)


def test_the_error_proposition():
    unfiltered, zeros = paper_filter(filter="none"), np.zeros((COUNT, 3))
    at_rest = Estimator(VEHICLES, zeros).update(Observation(0.0, []), Feedback.nothing(COUNT))
    at_rest.response["confidence"] = 1.0  # the heading is known
    for rng, now, wanted in states(100):
        yaw = rng.uniform(-np.pi, np.pi, COUNT)
        state = at_rest._replace(airborne=ALL, yaw=yaw)
        safe = unfiltered.solve(now, wanted)
        reference = Reference(zeros, zeros, zeros, yaw, np.zeros(COUNT))
        roll, pitch, _, thrust = Mapping(VEHICLES).update(state, safe, reference, ALL)
        gp_error = unit(rng.normal(size=(COUNT, 3))) * (now.bound * rng.random(COUNT))[:, None]
        error, bound = implementation_error(
            safe.desired, now.axis, gp_error, zeros, now.bound, MASS, ALL
        )

        m = MASS[:, None]
        a_d = wanted - now.disturbance - G
        e_att = m * ((a_d * now.axis).sum(axis=1, keepdims=True) * now.axis - a_d)
        force = thrust[:, None] * now.axis + m * G + m * (now.disturbance + gp_error)
        assert np.abs(force - (m * wanted + e_att + m * gp_error)).max() < 1e-12
        assert error == pytest.approx(np.linalg.norm(force - m * wanted, axis=1), abs=1e-12)

        commanded = Rotation.from_euler("ZYX", np.c_[yaw, pitch, roll]).apply([0, 0, 1])
        assert commanded == pytest.approx(unit(a_d), abs=1e-12)
        epsilon = np.linalg.norm(now.axis - commanded, axis=1)
        assert bound == pytest.approx(MASS * (np.linalg.norm(a_d, axis=1) * epsilon + now.bound))
        assert (error <= bound).all()


def test_the_robustness_lemma_holds_and_is_tight():
    for rng, now, _ in states(100):
        _, ends, weights, floor, margin, _ = tightened(
            thrust_rows(now, np.full(3, D_MIN), (L1, L2)), True
        )
        thrust = rng.uniform(0, MOST_THRUST, COUNT)
        slack = (weights[:, :, 0] * (thrust / MASS)[ends]).sum(axis=1) - floor
        assert ends.tolist() == PAIRS.tolist()
        assert margin == pytest.approx(rho(now))
        assert slack == pytest.approx(phi2(now, thrust, learned_force(now)) - rho(now))

        reach = (MASS * now.bound)[:, None]
        miss = reach * unit(rng.normal(size=(COUNT, 3)))
        assert (phi2(now, thrust, learned_force(now) + miss) >= slack).all()
        # The first pair, each pushed straight at the other, loses the whole margin.
        miss[:2] = reach[:2] * unit(now.position[[1, 0]] - now.position[:2])
        assert phi2(now, thrust, learned_force(now) + miss)[0] == pytest.approx(slack[0])


def test_a_safe_nominal_thrust_is_left_alone():
    safety, untouched = paper_filter(), 0
    for _, now, wanted in states(200, rise=2.3):
        nominal = nominal_thrust(now, wanted)
        safe = safety.solve(now, wanted)
        if (phi2(now, nominal, learned_force(now)) >= rho(now)).all():
            untouched += 1
            assert MASS * safe.thrust == pytest.approx(nominal, abs=1e-12)
            assert not safe.correction.any()
        else:
            assert safe.correction.any()
        assert safe.desired == pytest.approx(
            wanted - now.disturbance - G
        )  # the torques stay nominal
    assert 20 < untouched < 180


@pytest.mark.parametrize("robust", [True, False])
def test_the_qp_agrees_with_a_dense_solve(robust):
    safety, corrected = paper_filter(robust=robust), 0
    for _, now, wanted in states(60):
        matrix, offset = dense_rows(now, robust)
        nominal, box = nominal_thrust(now, wanted), (0, MOST_THRUST)
        safe = safety.solve(now, wanted)
        assert safe.feasible == linprog(np.zeros(COUNT), -matrix, offset, bounds=box).success
        if not safe.feasible:
            continue
        best = minimize(
            lambda f, nominal=nominal: (((f - nominal) ** 2).sum() / 2, f - nominal),
            nominal,
            jac=True,
            method="SLSQP",
            bounds=[box] * COUNT,
            constraints={"type": "ineq", "fun": lambda f, a=matrix, b=offset: a @ f + b},
            options={"ftol": 1e-10},
        )
        thrust = MASS * safe.thrust
        assert thrust == pytest.approx(best.x, abs=1e-3)
        shortfall = (rho(now) - phi2(now, thrust, learned_force(now))).max()
        assert safe.deficit == pytest.approx(max(shortfall, 0), abs=1e-9)
        assert not robust or safe.deficit == 0
        corrected += safe.correction.any()
    assert corrected > 30


def test_thrust_cannot_part_level_drones():
    _, now, wanted = next(states(1))
    now.axis[:], now.velocity[:] = (0, 0, 1), 0
    now.position[1] = now.position[0] + (1.3, 0, 0)
    now.position[:2, 0] += 20  # clear of the others
    now.velocity[0, 0] = 1.0
    safe = paper_filter().solve(now, wanted)
    assert not safe.feasible
    assert safe.deficit == pytest.approx(-dense_rows(now)[1][0])
