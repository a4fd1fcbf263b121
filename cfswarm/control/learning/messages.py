"""What passes between the learner and whoever runs its fits. Per unit mass, world frame."""

import struct
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from cfswarm.core.arrays import Floats

FORMAT_VERSION = 1
_HEADER = struct.Struct("<4sIIIQ")  # tag, version, drone, samples, serial

# Columns of `RefitRequest.samples`.
STATE = slice(0, 6)  # position, m, and velocity, m/s
VELOCITY = slice(3, 6)
TIME = 6  # s
TARGET = slice(7, 10)  # m/s^2
EXTRA_NOISE = 10  # variance of this sample beyond the noise level
SAMPLE_COLUMNS = 11


class Hyperparameters(NamedTuple):
    """k = signal RBF(x, x'; length) + offset + drag v.v' + drift exp(-|t - t'| / drift_time)."""

    signal: float
    length: float
    offset: float
    drag: float
    drift: float
    drift_time: float
    noise: float


@dataclass(frozen=True, eq=False)
class RefitRequest:
    drone: int
    serial: int
    hyperparameters: Hyperparameters
    samples: Floats  # (m, SAMPLE_COLUMNS)

    def to_bytes(self) -> bytes:
        head = _HEADER.pack(b"GPrq", FORMAT_VERSION, self.drone, len(self.samples), self.serial)
        return _join(head, np.array(self.hyperparameters), self.samples)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        drone, count, serial, numbers = _split(b"GPrq", data)
        cut = len(Hyperparameters._fields)
        samples = numbers[cut:].reshape(count, SAMPLE_COLUMNS)
        return cls(drone, serial, Hyperparameters(*numbers[:cut].tolist()), samples)


@dataclass(frozen=True, eq=False)
class Refit:
    drone: int
    serial: int
    states: Floats  # (m, 6) the training inputs
    weights: Floats  # (m, 3) K^-1 y
    factor: Floats  # (m (m + 1) / 2,) the lower Cholesky factor of K, row after row

    def to_bytes(self) -> bytes:
        head = _HEADER.pack(b"GPft", FORMAT_VERSION, self.drone, len(self.states), self.serial)
        return _join(head, self.states, self.weights, self.factor)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        drone, count, serial, numbers = _split(b"GPft", data)
        states = numbers[: 6 * count].reshape(count, 6)
        weights = numbers[6 * count : 9 * count].reshape(count, 3)
        factor = numbers[9 * count :].reshape(count * (count + 1) // 2)
        return cls(drone, serial, states, weights, factor)


def _join(head: bytes, *arrays: Floats) -> bytes:
    return b"".join([head, *(np.asarray(array, "<f8").tobytes() for array in arrays)])


def _split(tag: bytes, data: bytes) -> tuple[int, int, int, Floats]:
    if len(data) < _HEADER.size or _HEADER.unpack_from(data)[:2] != (tag, FORMAT_VERSION):
        raise ValueError(f"not a {tag.decode()} message of version {FORMAT_VERSION}")
    _, _, drone, count, serial = _HEADER.unpack_from(data)
    return drone, count, serial, np.frombuffer(data, "<f8", offset=_HEADER.size)
