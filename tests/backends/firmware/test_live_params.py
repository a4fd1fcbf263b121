"""Lights and parameters against an emulated drone, over a link that loses packets."""

import itertools
import time

import pytest
from cflib.crtp.crtpstack import CRTPPacket
from support.simlab import lab_mission

from cfswarm.backends.firmware.crtp import CrtpLink
from cfswarm.backends.firmware.live_params import LiveParams
from cfswarm.backends.firmware.params import apply_params, restore_params
from cfswarm.backends.firmware.report import LinkReport
from cfswarm_sim.emulator.crtp import CrtpDrone
from cfswarm_sim.lab import Lab


class Wire(CrtpLink):
    def __init__(self, deck):
        super().__init__("udp://127.0.0.1:1")  # never opened
        lab = Lab(lab_mission(light_deck=deck))
        self.held, self.peer = lab.parameters[0].get, CrtpDrone(lab, 0)
        self.writes, self.lost, self._replies, self._driver = [], iter(()), [], self
        self.report = LinkReport()
        self.params = LiveParams(self, self.report)
        self.params.prepare([])

    outbox = None

    def send_packet(self, packet):
        if not next(self.lost, False):
            self.writes += [bytes(packet.data)] * (packet.header & 0xF3 == 0x22)
            self._replies += self.peer.handle(bytes([packet.header, *packet.data]))

    def receive_packet(self, wait):
        if not self._replies:
            return time.sleep(min(wait, 0.001))
        reply = self._replies.pop(0)
        return CRTPPacket(reply[0], reply[1:])

    def complaints(self):
        return [notice.message for notice in self.params.complaints.take("cf1")]


@pytest.mark.parametrize(
    ("deck", "held"),
    [
        ("ring", {"ring.effect": 14, "ring.fadeColor": 0xFF0028, "colorLedBot.wrgb8888": 0}),
        ("bottom", {"ring.effect": 6, "colorLedBot.wrgb8888": 0xFF0028}),
        ("top", {"colorLedTop.wrgb8888": 0xFF0028}),
        ("none", {"ring.effect": 6, "colorLedTop.wrgb8888": 0}),
    ],
)
def test_the_newest_colour_reaches_the_deck_that_is_fitted(deck, held):
    wire = Wire(deck)
    wire.lost = iter([True])
    for red in range(256):
        wire.params.show((red, 0, 40))
        wire.params.update(time.monotonic())
    wire.params.finish(10)
    assert {name: wire.held(name) for name in held} == held and len(wire.writes) <= 6
    assert wire.complaints() == ["cf1: it has no light deck to show a colour"] * (deck == "none")


def test_parameters_go_in_order_and_all_but_the_colour_are_put_back():
    wire = Wire("ring")
    wire.params.show((1, 2, 3))
    wire.params.finish(10)
    wire.params.show((-1, -1, -1))
    wire.writes.clear()
    for name, value in [("sound.effect", 1), ("sound.effect", 2), ("ring.effect", 7)]:
        wire.params.set(name, value)
    wire.params.finish(10)
    assert [write[2] for write in wire.writes] == [1, 2, 7] and wire.held("sound.effect") == 2
    wire.params.set("ring.headlightEnable", 1)
    wire.params.show((1, 2, 3))
    wire.params.finish(10)
    restore_params(wire, wire.report)
    left = {"ring.effect": 14, "ring.fadeColor": 0x010203}
    undone = {"sound.effect": 0, "ring.headlightEnable": 0, "ring.fadeTime": 0.5}
    assert {name: wire.held(name) for name in left | undone} == left | undone


@pytest.mark.parametrize(("colour", "effect"), [((1, 2, 3), 14), ((-1, -1, -1), 6)])
def test_an_effect_is_put_back_unless_a_colour_has_replaced_it(colour, effect):
    wire = Wire("ring")
    apply_params(wire, {"ring.effect": 16}, wire.report)
    wire.params.set("ring.effect", 7)
    wire.params.show(colour)
    wire.params.finish(10)
    restore_params(wire, wire.report)
    assert wire.held("ring.effect") == effect


def test_what_cannot_be_set_is_told_once_and_never_written():
    wire = Wire("ring")
    table = wire.params.table
    table["sound.effect"] = table["stabilizer.stop"]  # as from a wrong cache
    bad = [("ring.efect", 1), ("ring.effect", 256), ("ring.neffect", 1), ("sound.effect", 1)]
    for name, value in itertools.chain(bad, bad):
        wire.params.set(name, value)
    wire.params.finish(10)
    assert not wire.writes
    assert wire.complaints() == [
        "cf1: its firmware has no parameter ring.efect (did you mean ring.effect?)",
        "cf1: ring.effect cannot hold 256",
        "cf1: ring.neffect is read-only",
        "cf1: sound.effect is not where the cached table has it",
    ]
