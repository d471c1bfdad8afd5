"""Products of a few rows of a table with six columns, eight numbers at a time.

They are too narrow for BLAS, which spends its time copying, and Numba does not vectorise their
loops by itself. A pack is LLVM's vector of eight floats, which it maps on the registers at hand.
`python benchmarks/run.py special` measures what this gains.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.base.compiled.kernels import kernel
from ase_rmb.base.compiled.plain import PACK

intrinsic: Any = extending.intrinsic  # callers do not pass the first argument, the typing context

_VECTOR = ir.VectorType(ir.DoubleType(), PACK)


class _PackType(types.Type):
    pass


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_PACK = _PackType("ase_rmb.pack")


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of array[row, column], the first three arguments, as the address of a pack."""
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, arguments[0])
    entry = cgutils.get_item_pointer(context, builder, kind, array, arguments[1:3])
    return builder.bitcast(entry, _VECTOR.as_pointer())


@intrinsic
def _load(_: Any, array: Any, row: Any, column: Any) -> Any:
    def generate(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load(_address(context, builder, *call), align=8)

    return _PACK(array, types.intp, types.intp), generate


@intrinsic
def _store(_: Any, array: Any, row: Any, column: Any, pack: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.intp, types.intp, _PACK), generate


@intrinsic
def _repeated(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), PACK)(None))

    return _PACK(types.float64), generate


@intrinsic
def _add_product(_: Any, total: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(*arguments[1:], flags=["contract"])
        return builder.fadd(arguments[0], product, flags=["contract"])

    return _PACK(_PACK, _PACK, _PACK), generate


@intrinsic
def _total(_: Any, pack: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, length = arguments[0], PACK
        while length := length // 2:
            mask = ir.VectorType(ir.IntType(32), length)
            halves = (mask(list(range(start, start + length))) for start in (0, length))
            vector = builder.fadd(*(builder.shuffle_vector(vector, vector, h) for h in halves))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float64(_PACK), generate


@kernel
def combine_rows(table: Floats, rows: Ints, factors: Floats, sums: Floats) -> None:
    """sums[c, j] = Σ_i factors[i, c]·table[rows[i], j], for c < 6."""
    for j in range(0, table.shape[1], PACK):
        a = b = c = d = e = f = _repeated(0.0)
        for i in range(len(rows)):
            pack = _load(table, rows[i], j)
            a = _add_product(a, pack, _repeated(factors[i, 0]))
            b = _add_product(b, pack, _repeated(factors[i, 1]))
            c = _add_product(c, pack, _repeated(factors[i, 2]))
            d = _add_product(d, pack, _repeated(factors[i, 3]))
            e = _add_product(e, pack, _repeated(factors[i, 4]))
            f = _add_product(f, pack, _repeated(factors[i, 5]))
        _store(sums, 0, j, a)
        _store(sums, 1, j, b)
        _store(sums, 2, j, c)
        _store(sums, 3, j, d)
        _store(sums, 4, j, e)
        _store(sums, 5, j, f)


@kernel
def project_rows(table: Floats, rows: Ints, vectors: Floats, sums: Floats) -> None:
    """sums[i, c] = Σ_j vectors[c, j]·table[rows[i], j], for c < 6."""
    for i in range(len(rows)):
        a = b = c = d = e = f = _repeated(0.0)
        for j in range(0, table.shape[1], PACK):
            pack = _load(table, rows[i], j)
            a = _add_product(a, pack, _load(vectors, 0, j))
            b = _add_product(b, pack, _load(vectors, 1, j))
            c = _add_product(c, pack, _load(vectors, 2, j))
            d = _add_product(d, pack, _load(vectors, 3, j))
            e = _add_product(e, pack, _load(vectors, 4, j))
            f = _add_product(f, pack, _load(vectors, 5, j))
        sums[i, 0], sums[i, 1], sums[i, 2] = _total(a), _total(b), _total(c)
        sums[i, 3], sums[i, 4], sums[i, 5] = _total(d), _total(e), _total(f)
