"""Arithmetic inside a `Kernel`, on 16 lanes of 32 bits. LLVM splits them for narrower registers."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]

from fl.training.fast.compiled.kernel import Index, Span, Whole, address, code, grid, whole
from fl.training.machine import has_instructions

LANES = 16
FLOAT, INTEGER = ir.FloatType(), ir.IntType(32)
FLOATS, INTEGERS = ir.VectorType(FLOAT, LANES), ir.VectorType(INTEGER, LANES)


@dataclass(frozen=True)
class Vector:
    """A lane holds a float32 or, if it is of `INTEGERS`, a whole number or a `pair`."""

    value: ir.Value

    def __add__(self, other: "Vector") -> "Vector":
        return Vector(code().fadd(self.value, other.value))

    def __sub__(self, other: "Vector") -> "Vector":
        return Vector(code().fsub(self.value, other.value))

    def __mul__(self, other: "Vector") -> "Vector":
        return Vector(code().fmul(self.value, other.value))

    def __truediv__(self, other: "Vector") -> "Vector":
        return Vector(code().fdiv(self.value, other.value))


def constant(number: float) -> Vector:
    return Vector(FLOATS([float(number)] * LANES))


def as_float(number: Whole) -> Vector:
    return _repeated(code().sitofp(whole(number), FLOAT))


def load(array: np.ndarray, *index: Whole) -> Vector:
    """From an element on, along the last axis. Lanes beyond a known end of that are 0."""
    kind = ir.VectorType(_element(array), _width(array, index[-1]))
    part = code().load(address(kind, array, index), align=4)
    return _shuffled(part, kind(None), (min(lane, kind.count) for lane in range(LANES)))


def store(vector: Vector, array: np.ndarray, *index: Whole) -> None:
    part = _shuffled(vector.value, vector.value, range(_width(array, index[-1]))).value
    code().store(part, address(part.type, array, index), align=4)


def add_to(vector: Vector, array: np.ndarray, *index: Whole) -> None:
    store(load(array, *index) + vector, array, *index)


def spread(array: np.ndarray, *index: Whole) -> Vector:
    """One element in every lane."""
    return _repeated(code().load(address(_element(array), array, index)))


def store_one(vector: Vector, array: np.ndarray, *index: Whole) -> None:
    """The first lane."""
    code().store(code().extract_element(vector.value, INTEGER(0)), address(FLOAT, array, index))


def where(a: Vector, relation: str, b: Vector, then: Vector, otherwise: Vector) -> Vector:
    """No relation holds for NaN."""
    holds = code().fcmp_ordered(relation, a.value, b.value)
    return Vector(code().select(holds, then.value, otherwise.value))


def relu(x: Vector) -> Vector:
    """NaN stays NaN."""
    return where(x, "<", constant(0), constant(0), x)


def sqrt(x: Vector) -> Vector:
    return _call("llvm.sqrt.v16f32", FLOATS, x)


def exp(x: Vector) -> Vector:
    return _call("llvm.exp.v16f32", FLOATS, x)


def truncated(x: Vector) -> Vector:
    return Vector(code().fptosi(x.value, INTEGERS))


def floats(x: Vector) -> Vector:
    return Vector(code().sitofp(x.value, FLOATS))


def pair(a: Vector, b: Vector) -> Vector:
    """In each lane, a and b rounded to the nearest bfloat16. It needs AVX-512 BF16."""
    halves = ir.VectorType(ir.IntType(16), 2 * LANES)
    both = _call("llvm.x86.avx512bf16.cvtne2ps2bf16.512", halves, b, a).value
    mixed = _shuffled(both, both, _alternating(range(LANES)))
    return Vector(code().bitcast(mixed.value, INTEGERS))


def multiply_add(a: Vector, b: Vector, c: Vector) -> Vector:
    """a b + c. Of pairs, both products are added, in float32."""
    if a.value.type == INTEGERS:
        return _call("llvm.x86.avx512bf16.dpbf16ps.512", FLOATS, c, a, b)
    return _call("llvm.fmuladd.v16f32", FLOATS, a, b, c)


def total(*vectors: Vector) -> Vector:
    """The sum of all their lanes, in every lane."""
    x = sum(vectors[1:], vectors[0])
    for distance in (8, 4, 2, 1):
        x += _shuffled(x.value, x.value, (lane ^ distance for lane in range(LANES)))
    return x


def transposed(rows: Sequence[Vector]) -> list[Vector]:
    """Of 16 x 16, by four perfect shuffles."""
    for _ in range(4):
        rows = [
            _shuffled(upper.value, lower.value, _alternating(half))
            for upper, lower in zip(rows[:8], rows[8:], strict=True)
            for half in (range(8), range(8, 16))
        ]
    return list(rows)


class Tile:
    """A small matrix of vectors that stays in registers through the loops of `over`."""

    def __init__(self, start: Sequence[Sequence[Vector]]) -> None:
        self._width = len(start[0])
        self._values = [vector.value for row in start for vector in row]

    @classmethod
    def zeros(cls, rows: int, columns: int) -> "Tile":
        return cls([[constant(0)] * columns] * rows)

    def over(self, *spans: Span) -> Iterator[tuple[Index, ...]]:
        return grid(*spans, carried=self._values)

    def __getitem__(self, row: int) -> list[Vector]:
        return [*map(Vector, self._values[row * self._width : (row + 1) * self._width])]

    def __setitem__(self, row: int, vectors: Iterable[Vector]) -> None:
        for column, vector in zip(range(self._width), vectors, strict=True):
            self._values[row * self._width + column] = vector.value

    def add(self, row: int, vectors: Iterable[Vector]) -> None:
        self[row] = [a + b for a, b in zip(self[row], vectors, strict=True)]

    def add_multiple(self, row: int, factor: Vector, vectors: Sequence[Vector]) -> None:
        self[row] = [multiply_add(factor, x, y) for x, y in zip(vectors, self[row], strict=True)]

    def add_products(self, left: Iterable[Vector], right: Sequence[Vector]) -> None:
        """The outer product: one step of a matrix product."""
        for row, a in enumerate(left):
            self.add_multiple(row, a, right)


def tile_size() -> int:
    """The vectors of a `Tile` that leave the processor enough registers for the factors."""
    return 24 if has_instructions("avx512f") else 4


def _element(array: np.ndarray) -> ir.Type:
    return {"float32": FLOAT, "int32": INTEGER}[array.dtype.name]


def _width(array: np.ndarray, start: Whole) -> int:
    return min(LANES, array.shape[-1] - start) if isinstance(start, int) else LANES


def _alternating(lanes: range) -> list[int]:
    return [lane + side for lane in lanes for side in (0, LANES)]


def _repeated(scalar: ir.Value) -> Vector:
    first = code().insert_element(ir.VectorType(scalar.type, LANES)(None), scalar, INTEGER(0))
    return _shuffled(first, first, [0] * LANES)


def _shuffled(a: ir.Value, b: ir.Value, lanes: Iterable[int]) -> Vector:
    """The chosen lanes, with those of b numbered after those of a."""
    chosen = list(lanes)
    if chosen == list(range(a.type.count)):
        return Vector(a)
    mask = ir.VectorType(INTEGER, len(chosen))(chosen if any(chosen) else None)
    return Vector(code().shuffle_vector(a, b, mask))


def _call(name: str, result: ir.Type, *arguments: Vector) -> Vector:
    module, values = code().module, [argument.value for argument in arguments]
    signature = ir.FunctionType(result, [value.type for value in values])
    function = module.globals.get(name) or ir.Function(module, signature, name)
    return Vector(code().call(function, values))
