"""What the log rounds. Most of a log is the digits of outputs that nothing is computed from."""

from typing import Any

import numpy as np

from cfswarm.flightlog.jsonform import as_dict

DECIMALS = 5  # of outputs in SI units
SETPOINT_DECIMALS = 8  # finer than the radio's packet
_FLOAT = np.dtype(float)


def rounded(record: Any, decimals: int = DECIMALS) -> dict[str, Any]:
    """The record's fields, one level deep, with its arrays of floats rounded."""
    stored = as_dict(record)
    for name, value in stored.items():
        if value.__class__ is np.ndarray and value.dtype == _FLOAT:
            stored[name] = value.round(decimals)
    return stored
