"""Array types and constants that every layer shares."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfswarm.core.errors import StageError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

GRAVITY = 9.81  # m/s^2, along -z


def some(mask: Bools) -> bool:
    """`mask.any()`, which takes ten times as long on a swarm's small arrays."""
    return 1 in mask.tobytes()


def every(mask: Bools) -> bool:
    """`mask.all()`, likewise."""
    return 0 not in mask.tobytes()


def which(mask: Bools) -> list[int]:
    """The indices of the true ones, found quickly when there are none."""
    return mask.nonzero()[0].tolist() if some(mask) else []


def checked(name: str, given: ArrayLike, shape: tuple[int, ...], finite: bool = True) -> Floats:
    """A copy of what a user's code returned, in the layout that the kernels are compiled for."""
    what = f" for {name}" if name else ""
    if given is None:
        raise StageError(f"returned None{what}")
    try:
        array = np.array(given, dtype=float, order="C")
    except (TypeError, ValueError):
        kind = type(given).__name__
        raise StageError(f"returned a {kind}{what}, not an array of shape {shape}") from None
    if array.shape != shape and (array.size or 0 not in shape):
        raise StageError(f"returned shape {array.shape}{what}, not {shape}")
    if finite and not np.isfinite(array).all():
        raise StageError(f"returned NaN or infinity{what}")
    return array.reshape(shape)
