"""The force filter beside cbfpy, on the same recorded states. It needs the `bench` extra.

cbfpy gets the plainer problem: a second-order barrier for each pair of point masses, and a box of
inputs. It has no lag, margin or arena. Its settings are those that its README gives for speed.
"""

import argparse
import os
import time
from collections.abc import Callable, Sequence

import numpy as np

from benchmarks.scenarios import ring_swap
from cfswarm.autopilot import settings
from cfswarm.control.safety.force import ForceFilter
from cfswarm.core.arrays import GRAVITY
from cfswarm.flight.run import Flight, Options
from cfswarm.mission.schema.mission import Mission

BACKENDS = {"qpax": 1e-3, "elastiqp": 1e-5}  # with the tolerance that cbfpy advises for each
ENVIRONMENT = {
    "JAX_PLATFORMS": "cpu",
    "JAX_ENABLE_X64": "1",
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false",
    "OPENBLAS_NUM_THREADS": "1",
}
STATES = 40  # that cbfpy is timed on, from all over the crossing. It keeps nothing between them
LIMIT = 4.0  # m/s^2


def record(mission: Mission) -> tuple[ForceFilter, list[tuple]]:
    """A new filter, and the arguments that the flight's own got on each tick of the crossing."""
    calls, crossing = [], []
    with Flight(mission, Options(log=False, operated=False)) as flight:
        flight.warm_up()
        flight.prepare()
        safety = flight.loop.autopilot.filter
        solve = safety.solve
        safety.solve = lambda *arguments: solve(*(calls.append(arguments) or arguments))
        flight.loop.listeners.append(
            lambda tick: tick.outputs.phase == "goto" and crossing.append(calls[-1])
        )
        assert flight.run().outcome == "completed"
        vehicles = settings.vehicles_of(mission, flight.preflight.connection)
    return ForceFilter(vehicles, settings.airspace_of(mission), mission.safety), crossing


def peer(mission: Mission, backend: str) -> Callable:
    os.environ.update(ENVIRONMENT)
    import jax.numpy as jnp
    from cbfpy import CBF, CBFConfig

    size, radii = 3 * len(mission.drones), np.array(mission.safety.radii)
    (first, second), (l1, l2) = np.triu_indices(size // 3, 1), mission.safety.gains

    class PointMasses(CBFConfig):
        def f(self, z):
            return jnp.concatenate([z[size:], jnp.zeros(size)])

        def g(self, z):
            return jnp.eye(2 * size, size, -size)

        def h_2(self, z):
            position = z[:size].reshape(-1, 3) / radii
            return radii[0] * (jnp.linalg.norm(position[first] - position[second], axis=1) - 1)

        def alpha(self, h):
            return l2 * h

        def alpha_2(self, h):
            return l1 * h

    limit, tolerance = np.full(size, LIMIT), BACKENDS[backend]
    config = PointMasses(2 * size, size, -limit, limit, solver_tol=tolerance, backend=backend)
    safety = CBF.from_config(config)
    return lambda z, nominal: np.asarray(safety.safety_filter(z, nominal))


def milliseconds(call: Callable, cases: Sequence[tuple]) -> np.ndarray:
    """CPU time of the whole process, since JAX may hand its work to another thread."""
    assert np.abs(np.ravel(call(*cases[0])[0])).max() < 2 * GRAVITY  # this also compiles it
    times = []
    for case in cases:
        start = time.process_time()
        call(*case)
        times.append(1e3 * (time.process_time() - start))
    return np.array(times)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("drones", type=int, nargs="*", default=[6, 12, 24, 50])
    print("| Drones | cfswarm | cbfpy, qpax | cbfpy, ElastiQP | The faster / cfswarm |")
    print("|---" * 5 + "|")
    for count in parser.parse_args(arguments).drones:
        mission = ring_swap(count)
        ours, calls = record(mission)
        chosen = slice(None, None, len(calls) // STATES)
        cases = [
            (np.append(swarm.position, swarm.velocity), nominal.ravel())
            for swarm, nominal, _ in calls[chosen]
        ]
        times = [milliseconds(ours.solve, calls)[chosen]]  # it starts warm, so it gets every tick
        times += [milliseconds(peer(mission, backend), cases) for backend in BACKENDS]
        medians = np.median(times, axis=1)
        cells = " | ".join(f"{median:.3g}" for median in medians)
        print(f"| {count} | {cells} | {medians[1:].min() / medians[0]:.1f} |", flush=True)


if __name__ == "__main__":
    main()
