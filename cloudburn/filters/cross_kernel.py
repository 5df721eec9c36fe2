"""The float32 cross-diffusion kernel, on plain arrays.

The image is cut into vertical strips. Rows of a strip flow through a ring that holds several time
steps, each four rows behind the one before. A step writes over the top row of its stencil, which
nothing needs again. So the work stays in the processor's cache, and main memory is touched once
for all those steps.

The innermost loop is written as LLVM vectors. Left to the vectoriser, it needs alias checks on
every row, and `fastmath`, which would let the chunking change a bit of the result.
"""

from collections.abc import Callable, Sequence

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.types import Type
from numba.extending import intrinsic

STEPS_PER_ROUND = 10
REACH = 2
# Added to U and V, this keeps the tails that spread into flat areas from turning denormal.
FLOOR = np.float32(1e-12)

# A pipeline row holds U, V and g side by side. A pitch that is no power of two keeps the rows
# from sharing cache sets.
_WIDTH = 768
_LANES = 16  # one cache line
_PITCH = _WIDTH + _LANES
_U, _V, _G = (_LANES + field * _PITCH for field in range(3))
_ROW = 3 * _PITCH + _LANES
_LAG = 2 * REACH

_VECTOR = ir.VectorType(ir.FloatType(), _LANES)
_INDEX = ir.IntType(64)
_INT = ir.IntType(32)
_inlined = numba.njit(inline="always", error_model="numpy")


class _Lanes:
    """Emits operations on the `_LANES` pixels from `column` on, in rows given by address."""

    def __init__(self, builder: ir.IRBuilder, column: ir.Value) -> None:
        self.builder, self.column = builder, column

    def _pointer(self, row: ir.Value, offset: int) -> ir.Value:
        floats = self.builder.inttoptr(row, ir.FloatType().as_pointer())
        first = self.builder.gep(floats, [self.builder.add(self.column, _INDEX(offset))])
        return self.builder.bitcast(first, _VECTOR.as_pointer())

    def _call(self, name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
        signature = ir.FunctionType(result, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, arguments)

    def load(self, row: ir.Value, offset: int) -> ir.Value:
        return self.builder.load(self._pointer(row, offset), align=4)

    def store(self, values: ir.Value, row: ir.Value, offset: int) -> None:
        self.builder.store(values, self._pointer(row, offset), align=4)

    def prefetch(self, row: ir.Value) -> None:
        read, second_level, data = _INT(0), _INT(2), _INT(1)
        self._call(
            "llvm.prefetch.p0", ir.VoidType(), self._pointer(row, 0), read, second_level, data
        )

    def repeat(self, value: ir.Value) -> ir.Value:
        first = self.builder.insert_element(_VECTOR(None), value, _INT(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(_INT, _LANES)(None))

    def fma(self, a: ir.Value, b: ir.Value, c: ir.Value) -> ir.Value:
        return self._call(f"llvm.fmuladd.v{_LANES}f32", _VECTOR, a, b, c)

    def zero_at_gaps(self, values: ir.Value, u: ir.Value) -> ir.Value:
        return self.builder.select(self.builder.fcmp_ordered("ord", u, u), values, _VECTOR(None))


def _emit_step(
    lanes: _Lanes, rows: Sequence[ir.Value], rates: Sequence[ir.Value], gaps: bool
) -> None:
    north, above, here, below, south, coming = rows
    out = north
    uu, uv, vu, vv, nu = (lanes.repeat(rate) for rate in rates)
    builder = lanes.builder
    u = lanes.load(here, _U)
    v = lanes.load(here, _V)
    lanes.prefetch(coming)
    flux: list[ir.Value] = []
    for far, near, side in (
        (north, above, 0),
        (south, below, 0),
        (here, here, -1),
        (here, here, 1),
    ):
        g = lanes.load(near, _G + side)
        du = builder.fsub(lanes.load(far, _U + REACH * side), u)
        dv = builder.fsub(lanes.load(far, _V + REACH * side), v)
        if gaps:
            g, du = lanes.zero_at_gaps(g, du), lanes.zero_at_gaps(du, du)
        if flux:
            flux = [lanes.fma(g, du, flux[0]), lanes.fma(g, dv, flux[1])]
        else:
            flux = [builder.fmul(g, du), builder.fmul(g, dv)]
    v = lanes.fma(vv, flux[1], lanes.fma(vu, flux[0], v))
    lanes.store(lanes.fma(uv, flux[1], lanes.fma(uu, flux[0], u)), out, _U)
    lanes.store(v, out, _V)
    g = builder.fdiv(nu, lanes.fma(v, v, nu))
    lanes.store(lanes.zero_at_gaps(g, u) if gaps else g, out, _G)


def _emit_start(
    lanes: _Lanes, rows: Sequence[ir.Value], rates: Sequence[ir.Value], gaps: bool
) -> None:
    (row,), nu = rows, lanes.repeat(rates[-1])
    strength = lanes.load(row, _G)
    g = lanes.builder.fdiv(nu, lanes.fma(strength, strength, nu))
    lanes.store(lanes.zero_at_gaps(g, lanes.load(row, _U)) if gaps else g, row, _G)


def _row_loop(emit: Callable[..., None]) -> Callable[..., None]:
    """`loop(row addresses, width, rates, gaps)`, which has a faster form for rows with no gap."""

    def generate(
        context: object, builder: ir.IRBuilder, signature: object, arguments: Sequence[ir.Value]
    ) -> None:
        rows, rates = (cgutils.unpack_tuple(builder, arguments[n]) for n in (0, 2))
        span = _INDEX(0), arguments[1], _INDEX(_LANES)
        with builder.if_else(arguments[3]) as branches:
            for branch, gaps in zip(branches, (True, False), strict=True):
                with branch, cgutils.for_range_slice(builder, *span) as (column, _):
                    emit(_Lanes(builder, column), rows, rates, gaps)

    def loop(
        typing_context: object, rows: Type, width: Type, rates: Type, gaps: Type
    ) -> tuple[object, Callable[..., None]]:
        return numba.void(rows, numba.int64, rates, numba.boolean), generate

    return intrinsic(loop)


_step_row, _start_row = _row_loop(_emit_step), _row_loop(_emit_start)


@_inlined
def _mirror(index: int, size: int) -> int:
    folded = index % (2 * size)
    return folded if folded < size else 2 * size - 1 - folded


@_inlined
def _copy(source: np.ndarray, first: int, target: np.ndarray, at: int, count: int) -> bool:
    """Copy between flat arrays, and say whether a NaN went by."""
    gaps = np.int32(0)
    for j in range(count):
        value = source[np.uint64(first + j)]  # unsigned, so that the loop vectorises
        target[np.uint64(at + j)] = value
        gaps |= np.int32(value != value)
    return gaps != 0


@numba.njit(cache=True, nogil=True, error_model="numpy")
def advance(
    u: np.ndarray,
    v: np.ndarray,
    edge: np.ndarray,
    new_u: np.ndarray,
    new_v: np.ndarray,
    bounds: tuple[int, int, int, int],
    steps: int,
    rates: tuple[np.float32, ...],
) -> None:
    """Write the state `steps` later into `bounds` (top, bottom, left, right) of the new arrays.

    `edge` is what the first step takes g from: V, or V smoothed. `rates` is the matrix d times
    τ/4, row by row, and then ν. NaN in `u` marks a gap.
    """
    (top, bottom, left, right), (rows, columns), halo = bounds, u.shape, REACH * steps
    slots = _LAG * steps + 1
    memory = np.zeros(slots * _ROW + _LANES, np.float32)
    ring = memory[(-np.int64(memory.ctypes.data) % 64) // 4 :]
    base = np.int64(ring.ctypes.data)
    flat_u, flat_v, flat_edge = u.ravel(), v.ravel(), edge.ravel()
    out_u, out_v = new_u.ravel(), new_v.ravel()
    images = np.array(
        [u.ctypes.data, v.ctypes.data, new_u.ctypes.data, new_v.ctypes.data], np.int64
    )
    address = base + 4 * _ROW * (np.arange(2 * slots) % slots)  # twice, so no window wraps
    for start in range(left, right, _WIDTH - 2 * halo):
        count, first = min(_WIDTH - 2 * halo, right - start), start - halo
        width = -(-(count + 2 * halo) // _LANES) * _LANES
        skip, stop = max(-first, 0), min(columns - first, width)
        outside = np.concatenate((np.arange(skip), np.arange(stop, width)))
        mirrored = np.array([_mirror(first + j, columns) for j in outside])
        last_gap = -(1 << 30)
        for entering in range(bottom - top + 2 * halo):
            slot = entering % slots
            at, row = slot * _ROW, _mirror(top - halo + entering, rows) * columns
            if _copy(flat_u, row + first + skip, ring, at + _U + skip, stop - skip):
                last_gap = entering
            _copy(flat_v, row + first + skip, ring, at + _V + skip, stop - skip)
            _copy(flat_edge, row + first + skip, ring, at + _G + skip, stop - skip)
            for n in range(outside.size):
                j, source = at + outside[n], row + mirrored[n]
                ring[j + _U], ring[j + _V] = flat_u[source], flat_v[source]
                ring[j + _G] = flat_edge[source]
            _start_row((base + 4 * at,), width, rates, last_gap == entering)
            for step in range(1, min(steps, entering // _LAG) + 1):
                centre = entering - REACH * step
                k = slot + slots - _LAG * step
                # The first steps fetch what is loaded and stored next, while they compute.
                image = min(step - 1, 3)
                line = top + entering + 1 - (halo if image < 2 else 2 * halo)
                window = (
                    address[k],
                    address[k + 1],
                    address[k + 2],
                    address[k + 3],
                    address[k + 4],
                    images[image] + 4 * (line * columns + first),
                )
                _step_row(window, width, rates, last_gap >= centre - REACH)
            if entering >= 2 * halo:
                at = (slot + 1) % slots * _ROW + halo
                row = (top + entering - 2 * halo) * columns + start
                _copy(ring, at + _U, out_u, row, count)
                _copy(ring, at + _V, out_v, row, count)
