"""Setpoints that reach each drone through cflib's radio driver and one simulated dongle.

Beside each figure stands the preflight budget's verdict, which must never accept a load that
loses setpoints. `cflib` is the same load through that library's own queue and polling.
"""

import sys
import threading
import time
from pathlib import Path

from cflib.crtp.crtpstack import CRTPPacket
from cflib.crtp.radiodriver import RadioDriver

from cfswarm.backends.firmware.crtp import CrtpLink
from cfswarm.backends.firmware.drone import Drone
from cfswarm.backends.radio.budget import drones_per_dongle

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.crtp_peer import Peer
from support.dongle import Dongle, plug_in

SECONDS = 1.5
LOADS = [(100, range(1, 9)), (50, range(1, 9)), (33, [8]), (25, [10, 12])]
DELIVERED = 0.97  # of the setpoints, to count as carried


class StockLink:
    """cflib's driver as it comes, with a sender thread so that no link waits for another."""

    def __init__(self, uri: str):
        self._driver = RadioDriver()
        self._driver.connect(uri, None, None)
        self._fresh = threading.Event()
        self._open = True
        self._thread = threading.Thread(target=self._send, daemon=True)
        self._thread.start()

    def send_setpoint(self, *values: float) -> None:
        self._fresh.set()

    def _send(self) -> None:
        while self._fresh.wait() and self._open:
            self._fresh.clear()
            self._driver.send_packet(CRTPPacket(0x30, bytes(14)))

    def close(self) -> None:
        self._open = False
        self._fresh.set()
        self._thread.join()
        self._driver.close()


def measure(count: int, rate: float, stock: bool = False) -> tuple[float, float, float]:
    """The worst drone's setpoints a second, all other packets a second, and the median age, s."""
    peers = {f"radio://0/80/2M/E7E7E7E7{i + 1:02X}": Peer() for i in range(count)}
    plug_in([Dongle(peers)])
    links = [StockLink(uri) if stock else CrtpLink(uri) for uri in peers]
    drones = [link if isinstance(link, StockLink) else Drone(link, 12) for link in links]
    for link in links:
        if isinstance(link, CrtpLink):
            link.poll_at_least_every(0.06)  # as with telemetry running
    time.sleep(0.2)
    start = time.monotonic()
    sent = []
    for tick in range(round(SECONDS * rate)):
        time.sleep(max(start + tick / rate - time.monotonic(), 0))
        sent.append(time.monotonic())
        for drone in drones:
            drone.send_setpoint(0, 0, 0, tick)
    time.sleep(max(start + SECONDS - time.monotonic(), 0))
    end = time.monotonic()
    for link in links:
        link.close()
    arrivals = [[s for s in peer.setpoints() if s[0] <= end] for peer in peers.values()]
    others = sum(start < t <= end and p != 3 for d in peers.values() for t, p, *_ in d.received)
    ages = sorted(when - sent[tick] for drone in arrivals for when, *_, tick in drone)
    return min(map(len, arrivals)) / SECONDS, others / SECONDS, ages[len(ages) // 2]


def main() -> None:
    print("rate  drones  setpoints/s  age ms  other packets/s  cflib setpoints/s  budget")
    for rate, counts in LOADS:
        for count in counts:
            delivered, others, age = measure(count, rate)
            stock, stock_others, _ = measure(count, rate, stock=True)
            accepted = count <= drones_per_dongle(rate)
            carried = delivered >= DELIVERED * rate
            verdict = "accepts" if accepted else "refuses"
            if accepted != carried:
                verdict += " (TOO GENEROUS)" if accepted else " (nothing left for resends)"
            print(
                f"{rate:4}  {count:6}  {delivered:11.0f}  {age * 1000:6.1f}  "
                f"{others:4.0f} (cflib {stock_others:3.0f})  {stock:17.0f}  {verdict}",
                flush=True,
            )


if __name__ == "__main__":
    main()
