"""Optimal assignment. SciPy has it too, but checking a mission should not wait for its import."""

import numpy as np

from cfswarm.core.arrays import Floats, Ints


def assign(cost: Floats) -> Ints:
    """The column for each row of a square matrix, at least total cost (Hungarian, O(n^3))."""
    n = len(cost)
    row_price, column_price = np.zeros(n), np.zeros(n)
    row_of, column_of = np.full(n, -1, dtype=np.int64), np.full(n, -1, dtype=np.int64)
    for start in range(n):
        # Dijkstra over reduced costs, from this row to the nearest free column.
        distance = np.full(n, np.inf)
        came_from = np.zeros(n, dtype=np.int64)
        done = np.zeros(n, dtype=bool)
        row, reached = start, 0.0
        while row >= 0:
            through = reached + cost[row] - row_price[row] - column_price
            shorter = (through < distance) & ~done
            distance[shorter], came_from[shorter] = through[shorter], row
            column = int(np.where(done, np.inf, distance).argmin())
            done[column], reached, row = True, distance[column], row_of[column]
        taken = done & (row_of >= 0)
        row_price[start] += reached
        row_price[row_of[taken]] += reached - distance[taken]
        column_price[done] -= reached - distance[done]
        while column >= 0:
            row = came_from[column]
            row_of[column] = row
            column_of[row], column = column, column_of[row]
    return column_of


def nearest_places(positions: Floats, places: Floats) -> Ints:
    """The place for each position, at least total squared distance.

    Straight paths so assigned never cross at one time, and a shift of all places changes nothing.
    """
    return assign(((positions[:, None] - places[None]) ** 2).sum(axis=2))
