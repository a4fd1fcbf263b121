"""How much of the long lists of flights is flown. `CFSWARM_EVERY_CASE=1` flies all of them."""

import itertools
import os

EVERY_CASE = os.environ.get("CFSWARM_EVERY_CASE") == "1"
# Hz, for tests of where drones go, and not of estimation or timing. A flight costs by the tick.
RATE = 100 if EVERY_CASE else 50


def half_of(*axes):
    """Every other combination, as on a chessboard.

    Each value appears, and with three axes or more, each pair of values from two axes.
    """
    assert len(axes) > 1 and all(len(axis) > 1 for axis in axes)
    return [
        tuple(value for _, value in cell)
        for cell in itertools.product(*map(enumerate, axes))
        if EVERY_CASE or sum(index for index, _ in cell) % 2 == 0
    ]


def first(count, of):
    """The first `count` of the seeds in the range `of`."""
    return of if EVERY_CASE else of[:count]
