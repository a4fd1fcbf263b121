import pytest
from support.flights import exchange
from support.logs import make_tick

from cfswarm.flight.run import Options, run_flight
from cfswarm.flightlog.codec import decode_tick, encode_tick


@pytest.mark.parametrize("custom", [False, True])
def test_outputs_are_rounded_in_a_copy_and_what_replay_needs_is_not(custom):
    tick = make_tick(0, 2)
    out = tick.outputs
    out.position[:] = out.nominal[:] = out.setpoints.thrust[:] = 1 / 3
    stored = decode_tick(encode_tick(tick, exact_nominal=custom))
    assert (out.position == 1 / 3).all()
    (frame,), (given,) = stored.inputs.observation.frames, tick.inputs.observation.frames
    assert (frame.quaternion == given.quaternion).all()
    assert stored.outputs.position.tolist() == [[0.33333] * 3] * 2
    assert stored.outputs.setpoints.thrust.tolist() == [0.33333333] * 2
    assert (stored.outputs.nominal == (1 / 3 if custom else 0.33333)).all()


def test_a_drone_and_minute_take_at_most_1_35_megabytes(tmp_path):
    ticks, path = [], tmp_path / "exchange.mcap"
    run_flight(exchange(), Options(log=path, operated=False), ticks.append)
    assert path.stat().st_size / 6 / (ticks[-1].outputs.time / 60) <= 1.35e6
