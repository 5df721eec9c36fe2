"""The float32 Perona-Malik kernel, on plain arrays with a mirrored rim of `RIM` pixels."""

import numba
import numpy as np

RIM = 2
_ZERO, _ONE = np.float32(0), np.float32(1)
_NEAR, _FAR = np.float32(0.3), np.float32(0.1)
_inlined = numba.njit(inline="always", error_model="numpy")


@_inlined
def _flow(neighbour: np.float32, centre: np.float32, per_k2: np.float32) -> np.float32:
    difference = neighbour - centre
    flow = difference / (_ONE + difference * difference * per_k2)
    return flow if flow == flow else _ZERO


@_inlined
def _flow_across(
    neighbour: np.float32, between: np.float32, centre: np.float32, per_k2: np.float32
) -> np.float32:
    flow = _flow(neighbour, centre, per_k2)
    return flow if between == between else _ZERO


@_inlined
def _adjacent(
    above: np.ndarray, row: np.ndarray, below: np.ndarray, j: int, per_k2: np.float32
) -> np.float32:
    centre = row[j + 2]
    vertical = _flow(above[j + 2], centre, per_k2) + _flow(below[j + 2], centre, per_k2)
    return vertical + (_flow(row[j + 1], centre, per_k2) + _flow(row[j + 3], centre, per_k2))


@_inlined
def _outer_half(
    near: np.ndarray, far: np.ndarray, j: int, centre: np.float32, per_k2: np.float32
) -> np.float32:
    """The weighted flow from the five outer neighbours on one side of the row."""
    diagonal = _flow(near[j + 1], centre, per_k2) + _flow(near[j + 3], centre, per_k2)
    straight = _flow_across(far[j + 2], near[j + 2], centre, per_k2)
    left = _flow_across(far[j], near[j + 1], centre, per_k2)
    right = _flow_across(far[j + 4], near[j + 3], centre, per_k2)
    return _NEAR * (diagonal + straight) + _FAR * (left + right)


@_inlined
def _mirror_rim(image: np.ndarray) -> None:
    rows, columns = image.shape
    for k in range(RIM):
        for i in range(RIM, rows - RIM):
            image[i, RIM - 1 - k] = image[i, RIM + k]
            image[i, columns - RIM + k] = image[i, columns - RIM - 1 - k]
    for k in range(RIM):
        for j in range(columns):
            image[RIM - 1 - k, j] = image[RIM + k, j]
            image[rows - RIM + k, j] = image[rows - RIM - 1 - k, j]


@numba.njit(cache=True, nogil=True, error_model="numpy")
def step(
    old: np.ndarray, new: np.ndarray, per_k2: np.ndarray, tau: np.float32, sixteen: bool
) -> None:
    """One time step. `per_k2` holds 1/k², for every row or as one row for all. NaN is a gap."""
    width = old.shape[1] - 2 * RIM
    for i in range(old.shape[0] - 2 * RIM):
        top, above, row, below, bottom = old[i], old[i + 1], old[i + 2], old[i + 3], old[i + 4]
        out, scale = new[i + 2], per_k2[i % per_k2.shape[0]]
        if sixteen:
            for j in range(width):
                centre, k = row[j + 2], scale[j]
                west = _flow_across(row[j], row[j + 1], centre, k)
                east = _flow_across(row[j + 4], row[j + 3], centre, k)
                outer = _outer_half(above, top, j, centre, k)
                outer += _outer_half(below, bottom, j, centre, k)
                inner = _adjacent(above, row, below, j, k)
                out[j + 2] = centre + tau * (inner + outer + _NEAR * (west + east))
        else:
            for j in range(width):
                out[j + 2] = row[j + 2] + tau * _adjacent(above, row, below, j, scale[j])
    _mirror_rim(new)
