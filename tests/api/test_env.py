"""`cfswarm.Env`, as Gymnasium and a user meet it."""

import copy
import gc
import pickle
import signal
import subprocess
import sys
import threading
import warnings
from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.wrappers import FlattenObservation, RescaleAction, TimeLimit
from sklearn.linear_model import Ridge
from threadpoolctl import threadpool_info, threadpool_limits

import cfswarm
from benchmarks.env import MARKERS, PATTERN, chain, held, lab
from benchmarks.scenarios import build
from cfswarm import Env, InputError

STARTS = [[-0.6, 0], [0.6, 0]]
GOALS = [[-0.6, 0.5, 0.6], [0.6, 0.5, 0.6]]
PLACES = np.array([[-0.8, -0.5, 1.5], [0.8, -0.5, 0.7]])
PILLAR = {"center": [0, -1, 0], "radius": 0.15, "height": 2}


def pair(*goals, **options):
    return build(STARTS, *goals, height=0.6, room=1.2, **options)


def policy(state):
    return 6 * np.clip(state["goal"] - state["position"], -0.5, 0.5) - 4 * state["velocity"]


def episode(env, steps, controller=policy, **reset):
    """What each step returned, up to the end or so many."""
    state, _ = env.reset(**reset)
    results = []
    while len(results) < steps and not (results and results[-1][4]["outcome"]):
        results.append(env.step(controller(state)))
        state = results[-1][0]
    return results


@pytest.fixture(scope="module")
def env():
    return Env(pair(GOALS, obstacles=[PILLAR]))


def test_gymnasiums_checker_has_no_warning(env):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_env(env)
    assert [str(each.message) for each in caught] == []


def test_a_policy_flies_the_missions_steps_here_and_in_fly(env):
    space = env.observation_space

    def flat_policy(state):
        assert type(state) is cfswarm.SwarmState and state in space
        assert state.position is state["position"]
        flat = gymnasium.spaces.flatten(space, state)
        return policy(gymnasium.spaces.unflatten(space, flat)).astype(np.float32)

    results = episode(env, 600, flat_policy, seed=0, options={"positions": PLACES})
    _, reward, terminated, truncated, info = results[-1]
    assert (terminated, truncated, info["outcome"]) == (True, False, "completed")
    assert info["true_position"] == pytest.approx(np.array(GOALS), abs=0.06)
    assert results[0][0].goal == pytest.approx(np.array(GOALS))
    assert results[0][1] < -1 and -0.06 < reward < 0
    summary = cfswarm.fly(pair(GOALS, obstacles=[PILLAR]), controller=flat_policy, log=False)
    assert summary.outcome == "completed"


def test_a_seed_gives_its_episode_whatever_came_before(env):
    first = episode(env, 130, seed=3)  # long enough for a refit and a route
    other = episode(env, 30, lambda state: np.full((2, 3), 50), seed=4)
    assert data_equivalence(first, episode(env, 130, seed=3), exact=True)
    assert not np.allclose(first[0][0].position, other[0][0].position, atol=0.05)
    ends = [episode(env, 5, seed=seed, options={"position": PLACES})[-1] for seed in (0, 1)]
    assert not np.array_equal(ends[0][0].velocity, ends[1][0].velocity)


def test_a_users_regressor_forgets_the_last_episode():
    env = Env(pair(), learner=Ridge())
    first = episode(env, 120, seed=0)
    assert data_equivalence(first[:40], episode(env, 40, seed=0), exact=True)


def test_the_first_action_steers_and_a_reset_takes_no_more_than_a_few_ticks(env):
    def sideways(first):
        state, info = env.reset(seed=0, options={"positions": PLACES, "goals": PLACES})
        assert info["true_position"] == pytest.approx(PLACES, abs=1e-3)
        assert state.position == pytest.approx(PLACES, abs=0.01) and state.time < 0.05
        env.step([[first, 0, 0], [first, 0, 0]])
        return [env.step(np.zeros((2, 3))) for _ in range(20)][-1][4]["true_position"][:, 0]

    assert (sideways(4) - sideways(-4) > 0.005).all()


def test_the_filter_keeps_a_reckless_policy_safe(env):
    def ram(state):
        return 20 * (state.position[::-1] - state.position)

    infos = [each[4] for each in episode(env, 200, ram, seed=0, options={"goals": GOALS})]
    assert 1 <= min(info["separation"] for info in infos) < 2
    assert infos[-1]["correction"].min() > 0.01 and not infos[-1]["outcome"]


def test_goals_by_name_are_held_until_the_time_limit_with_the_users_reward():
    env = Env(pair(), reward=lambda state, action, info: state.goal[0, 2], time_limit=0.2)
    options = {"positions": {"cf2": (1, 1, 1)}, "goal": {"cf1": (0, 0, 2)}}
    results = episode(env, 30, options=options, seed=0)
    assert len(results) == 20 and results[-1][1:4] == (2.0, False, True)
    assert results[-1][0].goal == pytest.approx(np.array([[0, 0, 2], [1, 1, 1]]))
    state, info = env.reset()  # the mission has no step that moves a drone
    assert state.goal == pytest.approx(info["true_position"], abs=1e-3)


@pytest.mark.parametrize(
    ("overrides", "outcome"),
    [
        (["safety.filter=none"], "collision"),
        (["sim.faults=[{kind: body_missing, drone: cf1, at: 4}]"], "failsafe"),
    ],
)
def test_a_failure_terminates_and_the_next_reset_clears_it(overrides, outcome):
    env, level = Env(pair(overrides=overrides)), {"positions": [[-0.3, 0, 1], [0.3, 0, 1]]}

    def ram(state):
        return 6 * (state.position[::-1] - state.position) - 2 * state.velocity

    results = episode(env, 300, ram, seed=0, options=level)
    _, reward, terminated, truncated, info = results[-1]
    assert (info["outcome"], terminated, truncated) == (outcome, True, False) and reward < -1000
    assert data_equivalence(results[:20], episode(env, 20, ram, seed=0, options=level), exact=True)


@pytest.mark.parametrize("bad", [np.full((2, 3), np.nan), np.zeros(6), None, "up", [[1], [1, 2]]])
def test_a_bad_action_changes_nothing(env, bad):
    expected = episode(env, 1, seed=0)[0]
    state, _ = env.reset(seed=0)
    with pytest.raises(InputError, match="step: the action must be finite numbers of shape"):
        env.step(bad)
    assert data_equivalence(env.step(policy(state)), expected, exact=True)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"postions": PLACES}, "no option 'postions'.*positions"),
        ({"goal": PLACES, "goals": PLACES}, "not both"),
        ({"positions": PLACES[0]}, r"shape \(2, 3\)"),
        ({"positions": PLACES * np.nan}, "finite"),
        ({"positions": {"cf9": (0, 0, 1)}}, "no drone 'cf9'"),
        ({"positions": {"cf1": (9, 0, 1)}}, "cf1: .* outside the arena, past the \\+x wall"),
        ({"positions": {"cf1": (0, 0, 0)}}, "from the floor"),
        ({"goals": {"cf2": (0, -1, 1)}}, "cf2: its goal .* inside obstacle 1"),
        ({"positions": [[0, 0, 1], [0, 0, 1.3]]}, "cf1 and cf2 are too close"),
        ([PLACES], "must be a dictionary"),
    ],
)
def test_bad_options_are_refused(env, options, words):
    with pytest.raises(InputError, match=words):
        env.reset(options=options)


def test_bad_arguments_and_missions_are_refused():
    for arguments, words in (({"reward": 1}, "`reward`"), ({"time_limit": 0}, "`time_limit`")):
        with pytest.raises(InputError, match=words):
            Env(pair(), **arguments)
    with pytest.raises(InputError, match=r"step 2 \(goto\).*outside the arena"):
        Env(pair([[0, 0, 9], [1, 0, 1]]))
    with pytest.raises(InputError, match=r"take-off failed\n  cf1"):
        Env(pair(overrides=["sim.faults=[{kind: body_missing, drone: cf1, at: 0.5}]"]))


def test_a_barrier_bounds_the_places_and_the_flight():
    env = Env(pair(), barriers=[chain])
    with pytest.raises(InputError, match=r"barrier chain is .* at the position of cf1 and cf2"):
        env.reset(options={"positions": [[-1, 0, 1], [1, 0, 1]]})
    starts = np.array([env.reset(seed=seed)[1]["true_position"] for seed in range(20)])
    assert min(chain(each)[0] for each in starts) > 0 and starts.std(axis=0).min() > 0.2
    results = episode(env, 200, lambda s: 4 * (s.position - s.position[::-1]) * (1, 1, 0), seed=0)
    assert 0 <= min(chain(each[4]["true_position"])[0] for each in results) < 0.3


def test_spares_stay_down_and_random_places_avoid_a_tracked_obstacle():
    wand = {"bodies": {"wand": {"center": [0, 0.8, 1.2]}}}
    mission = pair(
        obstacles=[{"body": "wand", "radius": 0.4}], sim=wand, overrides=["drones.cf2.spare=true"]
    )
    env = Env(mission)
    starts = np.array([env.reset(seed=seed)[1]["true_position"] for seed in range(40)])
    assert np.linalg.norm(starts[:, 0] - (0, 0.8, 1.2), axis=1).min() > 0.7
    assert starts[:, 1, 2].max() < 0.05
    for place, words in (({"cf2": (1, 1, 1)}, "is a spare"), ({"cf1": (0, 0.8, 1)}, "obstacle 1")):
        with pytest.raises(InputError, match=words):
            env.reset(options={"positions": place})


@pytest.mark.parametrize("name", ["single markers", "Lighthouse"])
def test_every_reset_hovers_steadily(name):
    miss, drop, correction, _, events = held(Env(lab(name)), range(4), seconds=0.6)
    assert miss < 0.04 and drop < 0.02 and correction == 0 and not events


def test_a_move_leaves_no_trace_but_the_place():
    """Fails if a stage gains a memory of positions, and `Autopilot.move` does not know of it."""
    calm = ["sim.wind=0", MARKERS, f"drones.*.markers={PATTERN}", "sim.gust=0"]
    env, flights = Env(pair(overrides=calm)), []
    for shift in ((0, 0, 0), (0.7, -0.6, 0.8)):
        places = np.column_stack([STARTS, [0.6, 0.6]]) + shift
        results = episode(env, 120, seed=0, options={"positions": places})
        flights.append(
            [(*(s.position - shift).flat, *s.disturbance.flat, *s.bound) for s, *_ in results]
        )
    assert np.abs(np.subtract(*flights)).max() < 0.05


def test_wrappers(env):
    wrapped = TimeLimit(FlattenObservation(RescaleAction(env, -1.0, 1.0)), 3)
    wrapped.reset(seed=0)
    wrapped.action_space.seed(0)
    results = [wrapped.step(wrapped.action_space.sample()) for _ in range(3)]
    assert results[-1][0] in wrapped.observation_space
    assert [each[3] for each in results] == [False, False, True]


@pytest.mark.parametrize("context", [None, "fork", "spawn"])
def test_vector_environments_reset_by_themselves(context):
    makers = [partial(Env, pair(), time_limit=0.03)] * (1 if context == "spawn" else 2)
    vector = gymnasium.vector
    same_step = {"autoreset_mode": vector.AutoresetMode.SAME_STEP}
    envs = (
        vector.AsyncVectorEnv(makers, context=context, **same_step)
        if context
        else vector.SyncVectorEnv(makers, **same_step)
    )
    try:
        states, _ = envs.reset(seed=0)
        for _ in range(3):
            before, (states, _, _, truncated, info) = states, envs.step(policy(states))
    finally:
        envs.close()
    assert truncated.all() and states in envs.observation_space
    assert info["final_obs"][0].position == pytest.approx(before["position"][0], abs=0.01)
    assert np.abs(states["position"] - before["position"]).max() > 0.1


def test_it_leaves_the_process_as_it_was(env, tmp_path, monkeypatch):
    def settings():
        pools = [each["num_threads"] for each in threadpool_info()]
        signals = [signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM)]
        return pools, signals, gc.get_freeze_count(), sys.getswitchinterval(), threading.enumerate()

    monkeypatch.chdir(tmp_path)
    with threadpool_limits(limits=2):
        before, other = settings(), copy.deepcopy(env)
        with pytest.raises(gymnasium.error.ResetNeeded):
            other.step(np.zeros((2, 3)))
        results = episode(other, 5, seed=0)
        assert settings() == before and not list(tmp_path.iterdir())
    assert data_equivalence(
        results, pickle.loads(pickle.dumps(episode(env, 5, seed=0))), exact=True
    )


def test_without_gymnasium_only_making_one_fails():
    script = "import sys; sys.modules['gymnasium'] = None; from cfswarm import *; Env('a.yaml')"
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "InputError: `Env` needs Gymnasium" in ended.stderr and "cfswarm[gym]" in ended.stderr
