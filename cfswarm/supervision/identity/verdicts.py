"""What the fits show: which drones are proved, and which links are lifting another's body."""

from collections.abc import Iterator
from typing import NamedTuple

from cfswarm.core.arrays import Bools
from cfswarm.supervision.identity.tuning import MarginTuning


class Verdict(NamedTuple):
    """On one body that has risen. Its margins are differences of misfit."""

    body: int
    risen_for: float  # s
    stray: bool  # it rose before its own link had the thrust for that
    leaders: list[int]  # the links that had more, if its own had only enough for a light drone
    proved: bool
    doubtful: bool  # a link may be lifting it, and its own is unlikely or its proof is overdue
    suspects: list[int]  # the unproved links that may be lifting it, the likeliest first
    follows: float  # by which the likeliest explains it better than no link does
    against: float  # by which the likeliest explains it better than its own link does
    against_if_late: float  # the same, if its own link is slower than the others


class Crossing(NamedTuple):
    links: list[int]  # one of which lifts it; only a single one is accused
    body: int


def crossings(verdicts: list[Verdict], refused: Bools, margins: MarginTuning) -> Iterator[Crossing]:
    """The estimator has found that the tracks of the `refused` do not show how they move."""
    risen = {each.body for each in verdicts}
    silent = {each.body: each for each in verdicts if each.against > margins.hint}
    for each in verdicts:
        body, suspects = each.body, each.suspects
        defied = [link for link in suspects if refused[link] and link != body]
        # A link is never accused while its own body may be answering it.
        links = [link for link in suspects if link in silent or link not in risen]
        if defied and (body in silent or defied[0] in each.leaders):
            yield Crossing(defied[:1], body)
        elif body not in silent or not suspects:
            continue
        elif _round_from(body, silent) > margins.round:
            yield Crossing(suspects[:1], body)
        elif links == suspects[:1] and each.follows > margins.proof:
            other = silent[links[0]].against_if_late if links[0] in silent else 0.0
            if each.against_if_late + max(other, 0.0) > margins.accusation:
                yield Crossing(links, body)


def _round_from(body: int, silent: dict[int, Verdict]) -> float:
    """The sum of the margins of bodies that follow each other's links in a round, or 0.

    Late links cannot feign that, since one of the bodies must have moved before it was told to.
    """
    total, at = 0.0, body
    for _ in silent:
        if at not in silent or not silent[at].suspects:
            break
        total, at = total + silent[at].against, silent[at].suspects[0]
        if at == body:
            return total
    return 0.0
