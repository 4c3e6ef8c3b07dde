"""Fast arithmetic for kernels that gives the same bits on every processor, whatever its vector width."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from optoloop.kernels import Array, inline

# Part of the arithmetic: another number would change the last bits of every stored run.
_LANES = 16


def _typed_lane_sum(typing_context: Any, values: Any, rows: Any) -> Any:
    """Add `rows` rows of 16 values column by column, then the 16 totals pairwise.

    A compiler vectorises a plain sum only if it may reorder it. Here the vector is spelled out, and LLVM
    splits it among whatever registers the processor has.
    """
    if not (isinstance(values, types.Array) and values.dtype == types.float64 and values.layout == "C"):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), _LANES)
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        first_row = builder.bitcast(data, vector.as_pointer())
        totals = cgutils.alloca_once_value(builder, ir.Constant(vector, [0.0] * _LANES))
        with cgutils.for_range(builder, arguments[1]) as loop:
            row = builder.load(builder.gep(first_row, [loop.index]), align=8)
            builder.store(builder.fadd(builder.load(totals), row), totals)
        lanes = builder.load(totals)
        parts = [builder.extract_element(lanes, ir.IntType(32)(lane)) for lane in range(_LANES)]
        while half := len(parts) // 2:
            parts = [builder.fadd(parts[lane], parts[half + lane]) for lane in range(half)]
        return parts[0]

    return types.float64(values, types.intp), generate


_lane_sum = intrinsic(_typed_lane_sum)


@inline
def ordered_sum(values: Array) -> float:
    """The sum of a contiguous array."""
    rows = values.size // _LANES
    total: float = _lane_sum(values, rows)
    for index in range(rows * _LANES, values.size):
        total += values[index]
    return total
