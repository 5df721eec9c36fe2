"""A small network of rectified units, whose result for a pixel depends on that pixel alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numba
import numpy as np

_BLOCK = 256  # pixels at a time, so that every layer stays in the fastest cache
_AT_ONCE = 4  # inputs for each pass over a unit's sums


@numba.njit(cache=True, nogil=True, fastmath={"contract"})
def _layer(units: np.ndarray, inputs: np.ndarray, sums: np.ndarray, floor: np.float32) -> None:
    for unit in range(units.shape[0]):
        own = sums[unit]
        own[:] = units[unit, -1]
        for k in range(0, units.shape[1] - 1, _AT_ONCE):
            w0 = units[unit, k]
            w1 = units[unit, k + 1]
            w2 = units[unit, k + 2]
            w3 = units[unit, k + 3]
            x0, x1, x2, x3 = inputs[k], inputs[k + 1], inputs[k + 2], inputs[k + 3]
            for i in range(own.size):
                own[i] = own[i] + w0 * x0[i] + w1 * x1[i] + w2 * x2[i] + w3 * x3[i]
        for i in range(own.size):
            own[i] = max(own[i], floor)


@numba.njit(cache=True, nogil=True)
def _forward(layers: tuple[np.ndarray, ...], inputs: np.ndarray) -> np.ndarray:
    """Not a matrix product, whose rounding would depend on the size of the chunk."""
    widest = max([units.shape[1] for units in layers])
    given, sums = np.zeros((widest, _BLOCK), np.float32), np.zeros((widest, _BLOCK), np.float32)
    odds = np.empty(inputs.shape[1], np.float32)
    for start in range(0, odds.size, _BLOCK):
        count = min(_BLOCK, odds.size - start)
        for row in range(inputs.shape[0]):
            source, target = inputs[row, start : start + count], given[row]
            for i in range(count):
                target[i] = source[i]
        for number, units in enumerate(layers):
            _layer(units, given, sums, np.float32(-np.inf if number == len(layers) - 1 else 0))
            given, sums = sums, given
        odds[start : start + count] = given[0, :count]
    return odds


@dataclass(frozen=True, eq=False)
class Network:
    """Each layer has a row for each unit: its weights, then its bias. The last has one unit."""

    layers: Sequence[np.ndarray]

    @cached_property
    def _padded(self) -> tuple[np.ndarray, ...]:
        def padded(units: np.ndarray) -> np.ndarray:
            missing = -(units.shape[1] - 1) % _AT_ONCE
            return np.ascontiguousarray(
                np.insert(units, np.full(missing, -1), 0, axis=1), np.float32
            )

        return tuple(map(padded, self.layers))

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        """The log-odds of each column of `inputs`, which must be finite."""
        if len(inputs) != self.layers[0].shape[1] - 1:
            raise ValueError("The model was fitted on other inputs. Refit it with `make model`.")
        return _forward(self._padded, np.require(inputs, np.float32, ["C", "W"]))
