"""Evaluates and differentiates a user's barriers, which are functions of the positions.

A value h with the gradient g at p0 gives the plane h + g . (p - p0) >= 0. Where the safe set curves
inward, that plane says nothing of the side that a drone is heading for. So such a value gets a
second plane, at the place that the drones would reach before they could stop.
"""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from cfswarm.control.safety.rows import NOBODY
from cfswarm.control.safety.tangent_messages import TangentRequest, Tangents
from cfswarm.core.arrays import Floats, Ints, checked
from cfswarm.core.errors import StageError, blaming

# (n, 3) m in, (k,) out. It may have a `gradient`, which returns (k, n, 3).
Barrier = Callable[[Floats], ArrayLike]
Planes = tuple[Ints, Floats, Floats]  # the `drones`, `normals` and `offset` of `Tangents`

MOST_VALUES = 10_000
_STEP = 1e-4  # m, of a finite difference: single precision still gives three digits
_FAR = 10.0  # m from a plane, at which no drone need mind it
_CURVED = 1e-3  # m by which a value must fall short of its plane, to get a second one
_SLIGHT = 0.02  # share of the steepest slope that counts as none
_JITTER = 0.01  # m, which takes a check off the ties and kinks of a regular formation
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
                    owners += [number] * sum(len(offset) for *_, offset in own)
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
    planes = [_tangents(values, gradient, soon, soon)]
    if ahead is not None:
        later = _tried(barrier, ahead[None].copy(), len(values))[0]
        short = values + np.einsum("knd,nd->k", gradient, ahead - soon) - later
        curved = short > _CURVED * np.sqrt(np.einsum("knd,knd->k", gradient, gradient))
        if curved.any():
            slopes = _gradient(barrier, ahead, later)
            planes.append(_tangents(later[curved], slopes[curved], ahead, soon, values[curved]))
    return planes


def _tangents(
    values: Floats, gradient: Floats, at: Floats, soon: Floats, known: Floats | None = None
) -> Planes:
    """The planes of the two drones with the steepest slopes.

    With the values `known` at `soon`, only planes that take no room from the drones there.
    """
    slopes = np.sqrt(np.einsum("knd,knd->kn", gradient, gradient))
    rows = np.arange(len(values))[:, None]
    drones = np.argsort(-slopes, axis=1)[:, [0, 1 % len(at)]]
    steepest = slopes.max(axis=1)
    normals = gradient[rows, drones] / steepest[:, None, None]
    alone = ~(slopes[rows, drones][:, 1] > 1e-6 * steepest) | (len(at) == 1)
    normals[alone, 1], drones[alone, 1] = 0.0, NOBODY
    offset = values / steepest - np.einsum("ked,ked->k", normals, at[drones])
    gap = offset + np.einsum("ked,ked->k", normals, soon[drones])
    kept = np.isfinite(gap) & (gap < _FAR)
    if known is not None:
        kept &= (gap > 0) | (known < 0)
    return drones[kept], normals[kept], offset[kept]


def _check(barrier: Barrier, position: Floats) -> None:
    """That each value concerns two drones at most, and that a given gradient is the barrier's."""
    position = position + np.random.default_rng(0).uniform(0, _JITTER, position.shape)
    values = _values(barrier, position)
    slopes = _differences(barrier, position, values)
    steep = np.abs(slopes).max(axis=2)
    concerned = (steep > _SLIGHT * steep.max(axis=1, keepdims=True)).sum(axis=1)
    if (many := np.flatnonzero(concerned > 2)).size:
        found = f"{concerned[many[0]]} drones in its value {many[0]}"
        raise StageError(f"depends on {found}, but each value may concern only one or two")
    error = np.abs(_gradient(barrier, position, values) - slopes).max(axis=(1, 2))
    if (wrong := np.flatnonzero(error > 0.1 * steep.max(axis=1) + 100 * _STEP)).size:
        raise StageError(f"has a `gradient` that is not the slope of its value {wrong[0]}")
