import itertools

import numpy as np

from cfswarm.control.tracking.assignment import assign


def test_a_match_stands_exactly_if_every_assignment_without_it_is_clearly_worse():
    random, kept, doubted = np.random.default_rng(0), 0, 0
    for _ in range(100):
        gain = random.uniform(0, 3, (4, 4)) * (random.random((4, 4)) < 0.5)
        chosen, clear = assign(gain, np.log(2)), set()
        orders = np.array(list(itertools.permutations(range(4))))
        parts = gain[range(4), orders]
        totals = parts.sum(axis=1)
        for row, column in enumerate(orders[totals.argmax()].tolist()):
            without = totals - parts[:, row] * (orders[:, row] == column)
            if totals.max() - without.max() >= np.log(2):
                clear.add((row, column))
        assert set(zip(chosen.rows.tolist(), chosen.columns.tolist(), strict=True)) == clear
        kept, doubted = kept + len(clear), doubted + len(chosen.doubted)
    assert min(kept, doubted) > 30
