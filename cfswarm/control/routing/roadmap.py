"""A graph of free places and straight links, on which SciPy finds the shortest way.

Shortest ways bend only at obstacles. So the places are taken from the obstacles' surfaces, and
pushed out to a comfortable distance, or else to the middle of the gap. They then lie in every
opening, at whatever heading, and their number does not grow with the empty space.
"""

import math

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import Delaunay, KDTree

from cfswarm.control.geometry import norm, obstacle_gap, plus, row, scaled, set_row
from cfswarm.control.routing.messages import RoomLayout
from cfswarm.control.routing.sight import gap_at, passing_gap, push_out
from cfswarm.core.arrays import Bools, Floats, Ints
from cfswarm.core.compiled import Records, kernel

SLACK = 0.03  # m on each side beyond the least gap, with which every opening is found
FACES = 6  # the last of a layout's solids
_PUSHES = 4  # more would drive a place out of the opening that it stands for
_KEPT = 4  # roadmaps, for drones that need different room and for obstacles that were moved
_roadmaps: dict[tuple[object, ...], "Roadmap"] = {}


def _lattice(axes: list[Floats]) -> Floats:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def _shell(solid: np.void, layout: RoomLayout) -> Floats:
    """(k, 3) points around a solid: before its faces, and off its edges and corners."""
    radius, height, tuning = solid["radius"], solid["height"], layout.tuning
    x, y = solid["half"] + radius
    bottom, top = (0.0, height) if height else (-radius, radius)
    # What lies far above or below the arena is not worth any samples.
    heights = np.array([layout.low[2] - 1, layout.high[2] + 1]) - solid["center"][2]
    axes = []
    for low, high in ((-x, x), (-y, y), np.clip((bottom, top), *heights)):
        halves = min(math.ceil((high - low) / tuning.sampling / 2), tuning.most_samples // 2)
        along = np.linspace(low, high, 2 * halves + 1)  # an odd number, to have the middle
        axes.append(np.r_[low - layout.least, along, high + layout.least])
    points = _lattice(axes)
    points[1:-1, 1:-1, 1:-1] = np.nan
    points = points[~np.isnan(points[..., 0])]
    level = (points[:, 0] + 1j * points[:, 1]) * solid["heading"]
    return np.column_stack([level.real, level.imag, points[:, 2]]) + solid["center"]


@kernel
def _settle(points: Floats, owners: Ints, solids: Records, least: float, comfort: float) -> None:
    """Moves each point next to its owner, if it has one, and pushes it out of what is near."""
    for k in range(len(points)):
        point = row(points, k)
        if owners[k] >= 0:
            gap, normal = obstacle_gap(solids[owners[k]], point)
            point = plus(point, scaled(least + SLACK - gap, normal))
        if gap_at(solids, point, least) > 0:
            for room in (least + SLACK, least + SLACK, comfort):  # first to an opening's middle
                for _ in range(_PUSHES):
                    push = push_out(solids, point, room)
                    if norm(push) == 0:
                        break
                    point = plus(point, push)
        set_row(points, k, point)


@kernel
def passing_gaps(solids: Records, starts: Floats, ends: Floats, enough: float) -> Floats:
    """(k,) the `passing_gap` of each straight way."""
    gaps = np.empty(len(starts))
    for k in range(len(starts)):
        gaps[k] = passing_gap(solids, row(starts, k), row(ends, k), enough)
    return gaps


@kernel
def point_gaps(solids: Records, points: Floats, enough: float) -> Floats:
    gaps = np.empty(len(points))
    for k in range(len(points)):
        gaps[k] = gap_at(solids, row(points, k), enough)
    return gaps


def _roomiest(points: Floats, gaps: Floats, layout: RoomLayout) -> Ints:
    """Which point of each cell has the largest gap. Tight places have cells of their own."""
    tuning, best_first = layout.tuning, np.argsort(-gaps, kind="stable")
    tight = gaps < layout.comfort - tuning.comfort / 10
    size = np.where(tight, tuning.tight_cell, tuning.roomy_cell)
    cells = np.column_stack([(points - layout.low) // size[:, None], tight]).astype(np.int64)
    keys = np.asarray(np.ravel_multi_index(cells.T, cells.max(axis=0, initial=0) + 1))
    return best_first[np.unique(keys[best_first], return_index=True)[1]]


class Roadmap:
    def __init__(self, layout: RoomLayout) -> None:
        self._layout, self._solids = layout, layout.solids
        self._places, gaps = self._free_places()
        count = len(gaps)
        one, other = self._neighbours()
        costs = self._costs(
            self._places[one], self._places[other], np.minimum(gaps[one], gaps[other])
        )
        open_ = np.isfinite(costs)
        graph = csr_array((costs[open_], (one[open_], other[open_])), shape=(count, count))
        self._graph, self._tree = (graph + graph.T).tocsr(), KDTree(self._places)
        self._region = connected_components(self._graph, directed=False)[1] if count else one

    def connects(self, start: Floats, goal: Floats) -> bool:
        regions = (self._region[self._entries(end)[0]].tolist() for end in (start, goal))
        return not set(next(regions)).isdisjoint(next(regions)) or self._is_open(start, goal)

    def way(self, start: Floats, goal: Floats) -> Floats:
        """(k, 3) the corners of the cheapest way, with both ends. None at all if there is none."""
        (first, joining), (last, leaving) = self._entries(start), self._entries(goal)
        graph, source = self._graph, len(self._places)  # the start is one more row
        rows = np.r_[graph.indptr, graph.nnz + len(first)].astype(np.int32)
        columns = np.r_[graph.indices, first].astype(np.int32)
        graph = csr_array((np.r_[graph.data, joining], columns, rows), shape=(source + 1,) * 2)
        reached, before = dijkstra(graph, indices=source, return_predecessors=True)
        costs = reached[last] + leaving
        direct = self._costs(start[None], goal[None])[0]
        if direct <= costs.min(initial=math.inf):
            return np.array([start, goal])[: 2 * math.isfinite(direct)]
        nodes = [last[costs.argmin()]]
        while before[nodes[-1]] != source:
            nodes.append(before[nodes[-1]])
        return np.vstack([start, self._places[nodes[::-1]], goal])

    def _is_open(self, start: Floats, goal: Floats) -> bool:
        return math.isfinite(self._costs(start[None], goal[None])[0])

    def _free_places(self) -> tuple[Floats, Floats]:
        """With the gap that each has, up to the comfort."""
        layout, tuning = self._layout, self._layout.tuning
        counts = np.minimum(
            np.ceil((layout.high - layout.low) / tuning.sampling), tuning.open_samples
        )
        axes = zip(layout.low, layout.high, counts.astype(int) + 1, strict=True)
        groups = [_lattice([np.linspace(*axis) for axis in axes]).reshape(-1, 3)]
        groups += [_shell(solid, layout) for solid in self._solids[:-FACES]]
        points = np.concatenate(groups)
        owners = np.repeat(np.arange(len(groups)) - 1, [len(each) for each in groups])
        _settle(points, owners, self._solids, layout.least, layout.comfort)
        gaps = point_gaps(self._solids, points, layout.comfort)
        usable = np.flatnonzero(self._is_inside(points) & (gaps >= layout.least))
        kept = usable[_roomiest(points[usable], gaps[usable], layout)]
        # An opening that is barely wide enough can be entered only head-on.
        narrow = kept[gaps[kept] < (layout.least + layout.comfort) / 2]
        x = self._solids["heading"][owners[narrow], None] * np.array([1, 1j, -1, -1j, 0, 0])
        steps = np.stack(np.broadcast_arrays(x.real, x.imag, (0, 0, 0, 0, 1, -1)), axis=-1)
        porches = (points[narrow, None] + tuning.porch * steps).reshape(-1, 3)
        before = point_gaps(self._solids, porches, layout.comfort)
        wider = self._is_inside(porches) & (before > np.repeat(gaps[narrow], 6) + 1e-3)
        return np.vstack([points[kept], porches[wider]]), np.r_[gaps[kept], before[wider]]

    def _is_inside(self, points: Floats) -> Bools:
        return np.minimum(points - self._layout.low, self._layout.high - points).min(axis=1) >= 0

    def _neighbours(self) -> tuple[Ints, Ints]:
        """Each pair once. Delaunay's links span the empty space, however wide."""
        if (count := len(self._places)) < 8:  # too few to be triangulated
            return np.triu_indices(count, 1)
        first, others = Delaunay(self._places, qhull_options="QJ").vertex_neighbor_vertices
        each = np.repeat(np.arange(count), np.diff(first))
        return each[each < others], others[each < others]

    def _costs(self, starts: Floats, ends: Floats, at_ends: Floats | float = math.inf) -> Floats:
        """Of straight ways: the length, and more for a tight one. Infinite if it is blocked."""
        layout, tuning = self._layout, self._layout.tuning
        starts, ends = (np.array(each, order="C") for each in np.broadcast_arrays(starts, ends))
        gaps = np.minimum(passing_gaps(self._solids, starts, ends, layout.comfort), at_ends)
        lack = (layout.comfort - gaps) / tuning.comfort
        lengths = np.linalg.norm(ends - starts, axis=1) + 1e-9  # SciPy takes 0 for no link
        return np.where(gaps >= layout.least, lengths * (1 + tuning.tight_cost * lack**2), math.inf)

    def _entries(self, point: Floats) -> tuple[Ints, Floats]:
        """The near places that are in sight of a point, and the costs of the ways to them."""
        count = min(self._layout.tuning.entries, len(self._places))
        near = self._tree.query(point, range(1, count + 1))[1] if count else np.zeros(0, int)
        costs = self._costs(point[None], self._places[near])
        return near[np.isfinite(costs)], costs[np.isfinite(costs)]


def roadmap_of(layout: RoomLayout) -> Roadmap:
    """The newest few are kept."""
    key = tuple(each.tobytes() if isinstance(each, np.ndarray) else each for each in layout)
    _roadmaps[key] = roadmap = _roadmaps.pop(key, None) or Roadmap(layout)
    if len(_roadmaps) > _KEPT:
        del _roadmaps[next(iter(_roadmaps))]
    return roadmap
