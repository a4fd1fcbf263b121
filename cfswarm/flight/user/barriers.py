"""Evaluates and differentiates a user's barriers, which are functions of the positions.

A value h with the gradient g at p0 gives the plane h + g . (p - p0) >= 0. Where the safe set curves
inward, that plane says nothing of the side that a drone is heading for. So such a value gets a
second plane, from the place that the drones would reach before they could stop.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from cfswarm.control.safety.rows import NOBODY
from cfswarm.control.safety.tangent_messages import TangentRequest, Tangents
from cfswarm.core.arrays import Floats, Ints, checked
from cfswarm.core.errors import StageError, blaming

# (n, 3) m in, (k,) out. It may have a `gradient`, which returns (k, n, 3).
Barrier = Callable[[Floats], ArrayLike]
Planes = tuple[Ints, Floats, Floats]  # the fields of `Tangents` from `drones` on

MOST_VALUES = 10_000
_STEP = 1e-4  # m, of a finite difference: single precision still gives three digits
_FAR = 10.0  # m from a plane, at which no drone need mind it
_CURVED = 1e-3  # m by which a value must fall short of its plane, to get a second one
_SLOW = 0.03  # m of way ahead, within which no drone needs a second one
_DEPTHS = np.array([0, 0.1, 0.3, 0.6, 1.0, 2.0])  # shares of that way, to seek a boundary at
_JITTER = 0.01  # m, which takes a check off the ties and kinks of a regular formation
_LONG_MOVE = 3.0  # m
_DECIMALS = 6  # of a plane, which every log holds for every tick


def tangents_of(barriers: Mapping[str, Barrier], request: TangentRequest) -> Tangents:
    least, planes, owners = [], [], []
    try:
        for number, (name, barrier) in enumerate(barriers.items()):
            with blaming(f"the barrier {name}"), np.errstate(all="ignore"):
                least.append(_values(barrier, request.now).min(initial=np.inf))
                if request.check:
                    _check(barrier, request.now)
                if request.soon is not None:
                    planes += (own := _planes(barrier, request.soon, request.ahead))
                    owners += [number] * sum(len(drones) for drones, *_ in own)
    except StageError as error:
        return Tangents(failure=str(error))
    if not planes:
        return Tangents(np.array(least))
    drones, normals, offset = map(np.concatenate, zip(*planes, strict=True))
    rounded = normals.round(_DECIMALS), offset.round(_DECIMALS)
    return Tangents(np.array(least), np.array(owners, dtype=int), drones, *rounded)


def _values(barrier: Barrier, position: Floats) -> Floats:
    """At a place where the drones are, or will be. Infinity stands for no limit."""
    given = barrier(position.copy())
    if np.asarray(given).dtype.kind == "b":
        raise StageError("returned True or False, not a margin that is negative where it is broken")
    values = checked("", given, np.shape(given), finite=False).ravel()
    if len(values) > MOST_VALUES:
        raise StageError(f"returned {len(values)} values, and the limit is {MOST_VALUES}")
    if not (values > -np.inf).all():
        raise StageError("returned NaN or minus infinity")
    return values


def _tried(barrier: Barrier, places: Floats, count: int) -> Floats:
    """(places, count) values at places that are only supposed, where NaN is no failure."""
    values = [np.array(barrier(place), dtype=float).ravel() for place in places]
    if other := {len(each) for each in values} - {count}:
        raise StageError(f"returned {count} values, and then {other.pop()}")
    return np.array(values)


def _differences(barrier: Barrier, position: Floats, values: Floats) -> Floats:
    """(k, n, 3)."""
    moved = position + _STEP * np.eye(position.size).reshape(-1, *position.shape)
    slopes = (_tried(barrier, moved, len(values)) - values) / _STEP
    return np.where(np.isfinite(slopes), slopes, 0.0).T.reshape(len(values), *position.shape)


def _gradient(barrier: Barrier, position: Floats, values: Floats) -> Floats:
    if (own := getattr(barrier, "gradient", None)) is None:
        return _differences(barrier, position, values)
    given, shape = own(position.copy()), (len(values), *position.shape)
    given = np.asarray(given)[None] if np.ndim(given) == 2 and len(values) == 1 else given
    slopes = checked("its gradient", given, shape, finite=False)
    if np.isfinite(slopes).all():
        return slopes
    return _differences(barrier, position, values)  # such as that of a norm at zero


def _planes(barrier: Barrier, soon: Floats, ahead: Floats | None) -> list[Planes]:
    values = _values(barrier, soon)
    gradient = _gradient(barrier, soon, values)
    planes = [_kept(*_sides(values, gradient), soon)]
    if ahead is None or np.abs(ahead - soon).max() < _SLOW:
        return planes
    later = _tried(barrier, ahead[None].copy(), len(values))[0]
    short = values + np.einsum("knd,nd->k", gradient, ahead - soon) - later
    if (curved := short > _CURVED * np.sqrt(np.einsum("knd,knd->k", gradient, gradient))).any():
        drones, normals, gap = _sides(later, _gradient(barrier, ahead, later))
        for k in np.flatnonzero(curved & (gap < 0)):
            inward = np.zeros((len(soon) + 1, 3))  # the last row is `NOBODY`'s
            inward[drones[k]] = normals[k] / (normals[k] ** 2).sum()
            reach = abs(np.sum(inward[:-1] * (ahead - soon))) + _SLOW
            places = ahead + reach * _DEPTHS[:, None, None] * inward[:-1]
            way = np.append(later[k], _tried(barrier, places[1:], len(values))[:, k])
            gap[k] = -reach * _depth(way, -gap[k] / reach)
        # A plane on the far side of something that is to be kept out of would cut the drones off.
        curved &= (gap + np.einsum("ked,ked->k", normals, (soon - ahead)[drones]) > 0) | (
            values < 0
        )
        planes.append(_kept(drones[curved], normals[curved], gap[curved], ahead))
    return planes


def _depth(values: Floats, by_slope: float) -> float:
    """How deep a broken place lies, given the `values` at `_DEPTHS` along its normal.

    The slope there may say little of that, but in a corner the normal leads to no boundary.
    """
    if not (inside := values >= 0).any():
        return by_slope if by_slope < 1 else 0.5
    around = slice(inside.argmax() - 1, inside.argmax() + 1)
    return float(np.interp(0, values[around], _DEPTHS[around]))


def _sides(values: Floats, gradient: Floats) -> tuple[Ints, Floats, Floats]:
    """Each value's two drones with the steepest slopes, their normals, and its gap in metres."""
    slopes = np.sqrt(np.einsum("knd,knd->kn", gradient, gradient))
    rows, count = np.arange(len(values))[:, None], gradient.shape[1]
    drones, steepest = np.argsort(-slopes, axis=1)[:, [0, 1 % count]], slopes.max(axis=1)
    normals = gradient[rows, drones] / steepest[:, None, None]
    alone = ~(slopes[rows, drones][:, 1] > 1e-6 * steepest) | (count == 1)
    normals[alone, 1], drones[alone, 1] = 0.0, NOBODY
    return drones, normals, np.where(steepest > 0, values / steepest, np.inf)


def _kept(drones: Ints, normals: Floats, gap: Floats, at: Floats) -> Planes:
    near = np.isfinite(gap) & (gap < _FAR)
    offset = gap - np.einsum("ked,ked->k", normals, at[drones])
    return drones[near], normals[near], offset[near]


def _check(barrier: Barrier, position: Floats) -> None:
    """That each value concerns two drones at most, and that a given gradient is the barrier's."""
    random = np.random.default_rng(0)
    position = position + random.uniform(0, _JITTER, position.shape)
    values = _values(barrier, position)
    slopes = _differences(barrier, position, values)
    steep = np.abs(slopes).max(axis=(1, 2))
    concerned = np.abs(slopes).max(axis=2) > 1e-3 * steep[:, None]
    for drone in range(len(position)):  # the least of many values shows only after a long move
        moved = np.repeat(position[None], 7, axis=0)
        moved[:-1, drone] += _LONG_MOVE * np.vstack([np.eye(3), -np.eye(3)])
        moved[-1, drone] = position[drone - 1] + _JITTER
        with suppress(Exception):  # it need not be defined there
            change = np.abs(_tried(barrier, moved, len(values)) - values)
            concerned[:, drone] |= (change > 1e-3 * (steep + np.abs(values))).any(axis=0)
    if (many := np.flatnonzero(concerned.sum(axis=1) > 2)).size:
        raise StageError(
            f"has a value (number {many[0]}) that depends on {concerned[many[0]].sum()} drones; "
            "return one for each drone or pair, and not their least or their sum"
        )
    error = np.abs(_gradient(barrier, position, values) - slopes).max(axis=(1, 2))
    if (wrong := np.flatnonzero(error > 0.1 * steep + 100 * _STEP)).size:
        raise StageError(f"has a `gradient` that is not the slope of its value {wrong[0]}")
