"""Draws the true vehicles and the air from a mission and a seed."""

import math

import numpy as np
from numpy.random import Generator

from cfswarm.core.compiled import Record, Records
from cfswarm.mission.schema.airframe import SUPERVISOR_SINCE, Airframe, release_number
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.sim import SimSettings
from cfswarm_sim.furniture import Furniture
from cfswarm_sim.plant import records

# Tilt response of real drones, from the drone-models project: rad/s, damping ratio, DC gain.
_IDENTIFIED = {
    "cf21": (15.7, 0.55, 0.80),
    "cf21plus": (17.9, 0.58, 0.83),
    "cf21upgrade": (16.3, 0.60, 0.75),
    "cf21brushless": (13.7, 0.46, 0.73),
}
_GEOMETRIC_DAMPING = 0.85
_FASTEST_MOTOR = 0.015  # s; the firmware's rate loop is unstable on faster ones
_STEADY_MODES = 4


def _given_or_drawn(given: float | None, rng: Generator, low: float, high: float) -> float:
    drawn = rng.uniform(low, high)  # always drawn, so that one setting leaves the others alone
    return drawn if given is None else given


def _tilt(given_deg: float | None, rng: Generator, most_deg: float) -> tuple[float, float]:
    """A small rotation about a level axis: its x and y parts, rad."""
    size = math.radians(_given_or_drawn(given_deg, rng, 0, most_deg))
    direction = rng.uniform(0, 2 * math.pi)
    return size * math.cos(direction), size * math.sin(direction)


def _heading(sim: SimSettings, name: str, rng: Generator) -> float:
    share = rng.uniform(-1, 1)
    given = sim.heading_deg.get(name) if isinstance(sim.heading_deg, dict) else sim.heading_deg
    if isinstance(given, str):
        return math.pi * share
    return math.radians((0 if sim.ideal else 10 * share) if given is None else given)


def _build_vehicle(d: Record, airframe: Airframe, sim: SimSettings, rng: Generator) -> None:
    d["mass"] = airframe.mass * _given_or_drawn(sim.mass_scale, rng, 0.95, 1.07)
    d["thrust_scale"] = _given_or_drawn(sim.thrust_scale, rng, 0.94, 1.05)
    drag = _given_or_drawn(sim.drag_scale, rng, 0.8, 1.2)
    d["drag_level"], d["drag_vertical"] = drag * airframe.drag[0], drag * airframe.drag[1]
    d["motor_lag"] = airframe.thrust_lag * _given_or_drawn(sim.motor_lag_scale, rng, 0.85, 1.3)
    d["slowness"] = _given_or_drawn(sim.tilt_lag_scale, rng, 0.9, 1.1)
    d["trim_roll"], d["trim_pitch"] = _tilt(sim.trim_deg, rng, 1.5)
    about_x, about_y = _tilt(sim.marker_tilt_deg, rng, 2.0)
    half = math.hypot(about_x, about_y) / 2
    along = np.sinc(half / math.pi) / 2
    d["marker"] = (about_x * along, about_y * along, 0, math.cos(half))
    d["inertia"], d["arm"] = airframe.inertia, airframe.arm_length
    d["full_scale"] = airframe.full_scale_thrust(sim.firmware)
    d["motor_min"] = airframe.min_motor_thrust
    cells = max(round(airframe.battery_low / 3.4), 1)
    d["cells"], d["full_voltage"] = sim.battery_cells or cells, rng.uniform(4.14, 4.2)
    d["voltage"] = d["cells"] * d["full_voltage"]
    d["charge"], d["drain"] = 1.0, 1 / sim.endurance if sim.endurance else 0.0
    d["torque_phase"] = rng.uniform(0, 2 * math.pi)

    if airframe.attitude_controller == "geometric":
        d["loop"], d["damping"] = records.GEOMETRIC, _GEOMETRIC_DAMPING
        d["frequency"] = 2 * _GEOMETRIC_DAMPING / max(airframe.tilt_lag, 0.03)
        d["max_torque"] = airframe.max_torque or math.inf
        d["torque_size"] = 7.5 * airframe.inertia[0]  # 0.15 N m on the paper's vehicle
        return
    d["loop"] = records.PID if sim.attitude == "pid" else records.IDENTIFIED
    response = _IDENTIFIED.get(airframe.name, _IDENTIFIED["cf21plus"])
    d["frequency"], d["damping"], d["tilt_gain"] = response
    d["motor_lag"] = max(d["motor_lag"], _FASTEST_MOTOR)
    d["ground_effect"], d["drift_rate"] = sim.ground_effect, sim.tilt_drift
    d["sag"] = sim.battery_sag * (0.6 if airframe.needs_arming else 0.85)  # V at full scale
    # Whoever calls a cell low sooner than a Crazyflie does has a pack that sags less.
    d["sag"] *= np.clip((4.15 - airframe.battery_low / cells) / 0.8, 0.1, 1)


def _boot(d: Record, brushless: bool, sim: SimSettings) -> None:
    """The firmware's defaults."""
    tilt_rate = (200, 400, 2.5) if brushless else (250, 500, 2.5)
    d["angle_gains"] = ((6, 3, 0), (6, 3, 0), (6, 1, 0.35))
    d["rate_gains"] = (tilt_rate, tilt_rate, (120, 16.7, 0))
    needs_arming = brushless if sim.needs_arming is None else sim.needs_arming
    d["idle"], d["auto_arm"] = (7000, False) if needs_arming else (0, True)
    d["controller"] = d["roll_mode"] = d["pitch_mode"] = d["tumble_check"] = 1
    d["estimator"], d["frame_mode"] = 1, 2
    d["landed_timeout_ms"], d["preflight_timeout_ms"] = 3000, 30000
    d["thrust_locked"], d["old_firmware"] = True, sim.protocol < SUPERVISOR_SINCE
    d["disarming_locks"] = (release_number(sim.firmware) or (9999,)) <= (2024, 10)
    d["thrust_time"], d["first_thrust"], d["watchdog_time"] = -math.inf, math.inf, math.inf


def build_drones(mission: Mission, furniture: Furniture, rng: Generator) -> Records:
    sim = mission.sim
    drones = np.zeros(len(mission.drones), records.DRONE)
    lowest_start = min(drone.start[2] for drone in mission.drones.values())
    floor = min(lowest_start, max(mission.arena.min[2], 0.0))
    starts = {name: drone.start for name, drone in mission.drones.items()}
    for fault in sim.faults:
        if fault.kind == "swapped_starts" and fault.drone and fault.other:
            starts[fault.drone], starts[fault.other] = starts[fault.other], starts[fault.drone]
    for d, (name, drone) in zip(drones, mission.drones.items(), strict=True):
        _build_vehicle(d, drone.airframe, sim, rng)
        _boot(d, drone.airframe.needs_arming, sim)
        d["floor"], d["legs"] = floor + sim.marker_height, sim.marker_height
        furniture.lay_pad(d, np.array(starts[name], dtype=float))
        d["x"], d["y"], d["z"] = d["pad_x"], d["pad_y"], d["pad_z"]
        d["boot_yaw"] = heading = _heading(sim, name, rng)
        d["qz"], d["qw"] = math.sin(heading / 2), math.cos(heading / 2)
        d["on_floor"], d["felt_z"], d["acc_z"] = True, 1.0, 1.0
        d["touched_at"], d["spun_at"], d["least_rest"] = -math.inf, -math.inf, math.inf
    drift = rng.uniform(-0.3, 0.3, len(drones)) if sim.yaw_drift_deg is None else sim.yaw_drift_deg
    drones["yaw_drift"] = np.radians(drift)
    return drones


def _waves(rng: Generator, count: int, shortest: float, longest: float) -> np.ndarray:
    """Wave vectors in any direction, with wavelengths between the two, rad/m."""
    direction = rng.standard_normal((count, 3))
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    return direction * 2 * np.pi / rng.uniform(shortest, longest, (count, 1))


def build_air(sim: SimSettings, rng: Generator) -> Records:
    airs = np.zeros(1, records.AIR)
    air = airs[0]
    bearing = rng.uniform(0, 2 * math.pi)
    level = np.array([math.cos(bearing), math.sin(bearing), 0])
    air["mean"] = sim.wind if isinstance(sim.wind, tuple) else sim.wind * level

    # The steady modes vary the wind by 30 % RMS over the room; the travelling ones are the gusts.
    amplitude = rng.standard_normal((records.WIND_MODES, 3))
    steady, travelling = amplitude[:_STEADY_MODES], amplitude[_STEADY_MODES:]
    for modes, rms in ((steady, 0.3 * np.linalg.norm(air["mean"])), (travelling, sim.gust)):
        modes *= rms * np.array([1, 1, 0.4]) / np.sqrt((modes**2).sum(axis=0) / 2)
    air["amplitude"] = amplitude
    air["wave"] = _waves(rng, records.WIND_MODES, 2.5, 8)
    air["frequency"][_STEADY_MODES:] = np.geomspace(0.4, 6, len(travelling)) * rng.uniform(0.8, 1.2)
    air["phase"] = rng.uniform(0, 2 * np.pi, records.WIND_MODES)

    air["force"] = sim.wind_force * np.array([1, 1, 0.5]) * rng.choice([-1, 1], 3) / 1.3
    air["force_wave"] = _waves(rng, 3, 12, 18)
    air["force_phase"] = rng.uniform(0, 2 * np.pi, 3)
    air["downwash"], air["jets"] = sim.downwash, sim.downwash_model == "jet"
    air["jet_spread"], air["jet_strength"] = rng.uniform(0.07, 0.12), rng.uniform(0.7, 1.3)
    return airs
