"""The slow and sure way, for a body that rises out of turn.

The links that may be lifting it go back to idle. A body that one of them lifted falls back, and one
in a hand does not. Then they start again one at a time, which shows the link.
"""

from collections import Counter

import numpy as np

from cfswarm.core.arrays import Bools, some
from cfswarm.supervision.identity.tuning import RetrialTuning
from cfswarm.supervision.identity.verdicts import Crossing, Verdict


class Retrials:
    def __init__(self, count: int, tuning: RetrialTuning) -> None:
        self._tuning = tuning
        self.idle = np.zeros(count, dtype=bool)  # held back, until it is given another turn
        self.awaited: set[int] = set()  # the bodies that may yet fall back
        self.falls: Counter[int] = Counter()  # how often each has

    def update(
        self, verdicts: list[Verdict], risen: Bools, standing: Bools, due: Bools
    ) -> list[Crossing]:
        """`standing` drones have thrust, and have not moved. Those `due` are in nobody's hand."""
        self.falls.update(body for body in self.awaited if not risen[body])
        self.idle, self.awaited, found = self.idle & standing, set(), []
        if not some(standing):
            self.falls.clear()
        for each in verdicts:
            links = [link for link in each.suspects if standing[link]]
            if each.stray and not each.risen_for:
                links = [link for link in links if not self.idle[link]]
                if due[each.body] or (
                    len(links) == 1 and self.falls[each.body] >= self._tuning.falls
                ):
                    found.append(Crossing(links, each.body))
            # Its own link may be lifting an early body, so only the likeliest other is held back.
            held = standing if each.stray else [j for j in each.leaders if j in links][:1]
            if each.risen_for < self._tuning.fall_time and (each.stray or len(held)):
                self.idle[held] = True
                self.awaited.add(each.body)
        return found
