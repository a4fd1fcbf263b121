"""The simulated cameras, served in each vendor's protocol."""

from selectors import BaseSelector
from typing import Protocol

from cfswarm.mission.schema.sim import SimSettings
from cfswarm_sim.cameras import Cameras, StreamFrame
from cfswarm_sim.emulator.mocap.natnet import NatNetServer
from cfswarm_sim.emulator.mocap.pose_feed import PoseFeed
from cfswarm_sim.emulator.mocap.qualisys import QualisysServer
from cfswarm_sim.emulator.mocap.vrpn import VrpnServer


class MocapServer(Protocol):
    mocap_section: dict[str, str]  # the `mocap` settings that reach this server, as YAML

    def publish(self, frame: StreamFrame, time: float) -> None: ...

    def close(self) -> None: ...


def mocap_server(cameras: Cameras, sim: SimSettings, selector: BaseSelector) -> MocapServer:
    """It registers its sockets with `selector`, each with a function of the time that serves it."""
    match cameras.declared.type:
        case "zmq":
            return PoseFeed(cameras)
        case "qualisys":
            return QualisysServer(cameras, selector)
        case "vrpn":
            return VrpnServer(cameras, selector)
        case _:  # also for Vicon, whose protocol is not published
            return NatNetServer(cameras, sim, selector)
