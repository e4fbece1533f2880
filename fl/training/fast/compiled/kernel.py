"""Turns a Python function into machine code, by running it once and recording what it does.

`for i in loop(n)` becomes a loop of the machine code. Python's own loops and lists are unrolled,
so a list of vectors stays in registers. Arrays are NumPy's, with their strides compiled in.
"""

import ctypes
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from llvmlite import binding, ir  # type: ignore[import-untyped]

from fl.training.machine import processor

WHOLE, POINTER = ir.IntType(64), ir.IntType(8).as_pointer()


class Kernel:
    """The compiled `function(count, *arrays)`. It holds on to any other array that it uses.

    A call's arrays must be like the `examples`, but for their length. They are told by their
    addresses, so `function` must index them directly and take no views. No index is checked.
    """

    def __init__(self, function: Callable[..., None], *examples: np.ndarray) -> None:
        recording = _Recording(examples)
        token = _current.set(recording)
        try:
            function(Index(recording.count), *examples)
        finally:
            _current.reset(token)
        self._engine = _compile(recording.finish(), *processor())
        signature = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_void_p)
        self._run = signature(self._engine.get_function_address("kernel"))
        self._forms, self._held = [_form(example) for example in examples], recording.arrays
        self._addresses = (ctypes.c_void_p * len(self._held))(*(a.ctypes.data for a in self._held))

    def __call__(self, count: int, *arrays: np.ndarray) -> None:
        for place, (array, form) in enumerate(zip(arrays, self._forms, strict=True)):
            if _form(array) != form:
                raise ValueError(f"expected the type, shape and order {form}, got {_form(array)}")
            self._addresses[place] = array.ctypes.data
        self._run(count, self._addresses)


@dataclass(frozen=True)
class Index:
    """A whole number that is known only when the kernel runs, plus one that is known now."""

    value: ir.Value
    offset: int = 0

    def __add__(self, other: "Whole") -> "Index":
        if isinstance(other, Index):
            return Index(_once("add", self.value, other.value), self.offset + other.offset)
        return Index(self.value, self.offset + other)

    def __mul__(self, factor: int) -> "Index":
        return Index(_once("mul", self.value, WHOLE(factor)), self.offset * factor)

    def __sub__(self, other: int) -> "Index":
        return self + -other

    def __floordiv__(self, divisor: int) -> "Index":
        return Index(code().udiv(whole(self), WHOLE(divisor)))

    __radd__, __rmul__ = __add__, __mul__


Whole = int | Index

#: The end of a loop, or its start and its end.
Span = Whole | tuple[Whole, Whole]


def code() -> ir.IRBuilder:
    """Where the kernel that is being recorded continues."""
    return _current.get().builder


def whole(number: Whole) -> ir.Value:
    if isinstance(number, Index):
        return code().add(number.value, WHOLE(number.offset))
    return WHOLE(number)


def least(a: Whole, b: Whole) -> Index:
    left, right = whole(a), whole(b)
    return Index(code().select(code().icmp_signed("<", left, right), left, right))


def address(kind: ir.Type, array: np.ndarray, index: Sequence[Whole]) -> ir.Value:
    """That of an element, as a pointer to `kind`."""
    offset = sum(i * stride for i, stride in zip(index, array.strides, strict=True))
    pointer = _current.get().start_of(array)
    if isinstance(offset, Index):
        pointer, offset = _once("gep", pointer, (offset.value,)), offset.offset
    return code().bitcast(code().gep(pointer, [WHOLE(offset)]), kind.as_pointer())


def entry(table: np.ndarray, *index: Whole) -> Index:
    """An element of an array of whole numbers."""
    kind = ir.IntType(8 * table.itemsize)
    return Index(code().sext(code().load(address(kind, table, index)), WHOLE))


def set_entry(number: Whole, table: np.ndarray, *index: Whole) -> None:
    """The table is of int64."""
    code().store(whole(number), address(WHOLE, table, index))


def loop(span: Span, step: int = 1, carried: list[ir.Value] | None = None) -> Iterator[Index]:
    """What the body leaves in `carried` is there in the next pass, and after the last."""
    start, end = map(whole, span if isinstance(span, tuple) else (0, span))
    builder, carried = code(), [] if carried is None else carried
    before, (head, body, after) = builder.block, (builder.append_basic_block() for _ in range(3))
    builder.branch(head)
    builder.position_at_end(head)
    counter, *others = variables = [builder.phi(value.type) for value in (start, *carried)]
    for variable, value in zip(variables, (start, *carried), strict=True):
        variable.add_incoming(value, before)
    builder.cbranch(builder.icmp_signed("<", counter, end), body, after)
    builder.position_at_end(body)
    carried[:] = others
    yield Index(counter)
    following = builder.add(counter, WHOLE(step), flags=["nsw"])
    for variable, value in zip(variables, (following, *carried), strict=True):
        variable.add_incoming(value, builder.block)
    builder.branch(head)
    builder.position_at_end(after)
    carried[:] = others


def grid(*spans: Span, carried: list[ir.Value] | None = None) -> Iterator[tuple[Index, ...]]:
    """Nested loops."""
    for first in loop(spans[0], carried=carried):
        for others in grid(*spans[1:], carried=carried) if spans[1:] else [()]:
            yield first, *others


def tiles(count: int, size: int) -> Iterator[list[Whole]]:
    """`range(count)` in lists of `size`: a loop over the full ones, and then the rest."""
    full = count - count % size
    if full:
        for start in loop(full, size):
            yield [start + i for i in range(size)]
    if full < count:
        yield list(range(full, count))


class _Recording:
    """The function `kernel(count, addresses)`, with an address for each of `arrays`."""

    def __init__(self, arguments: Sequence[np.ndarray]) -> None:
        signature = ir.FunctionType(ir.VoidType(), [WHOLE, POINTER.as_pointer()])
        self._function = ir.Function(ir.Module(), signature, "kernel")
        self.count, self._addresses = self._function.args
        self._opening = ir.IRBuilder(self._function.append_basic_block())
        self.builder = ir.IRBuilder(self._function.append_basic_block())
        self.arrays: list[np.ndarray] = []
        self.known: dict[tuple[Any, ...], ir.Value] = {}
        self._starts: dict[int, ir.Value] = {}
        for argument in arguments:
            self.start_of(argument)

    def start_of(self, array: np.ndarray) -> ir.Value:
        if (start := array.ctypes.data) not in self._starts:
            place = self._opening.gep(self._addresses, [WHOLE(len(self.arrays))])
            self._starts[start] = self._opening.load(place)
            self.arrays.append(array)
        return self._starts[start]

    def finish(self) -> str:
        self._opening.branch(self._function.blocks[1])
        self.builder.ret_void()
        return str(self._function.module)


_current: ContextVar[_Recording] = ContextVar("recording")


def _once(operation: str, *operands: Any) -> ir.Value:
    """Neighbouring elements share most of the arithmetic of their addresses."""
    known, key = _current.get().known, (code().block, operation, *operands)
    if key not in known:
        known[key] = getattr(code(), operation)(*operands)
    return known[key]


@lru_cache(maxsize=16)
def _compile(source: str, name: str, extensions: str) -> binding.ExecutionEngine:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    machine = target.create_target_machine(name, extensions, jit=True)
    module = binding.parse_assembly(source)
    module.triple = target.triple
    module.verify()
    engine = binding.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return engine


def _form(array: np.ndarray) -> tuple[np.dtype, tuple[int, ...], bool]:
    return array.dtype, array.shape[1:], array.flags.c_contiguous
