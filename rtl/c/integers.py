"""C's arithmetic on exact integers, and the other values that a variable may hold."""

from dataclasses import dataclass
from typing import Any

from rtl.c.parse import UndefinedError, UnsupportedError

MAX_SHIFT = 128
MAX_WIDTH = 1024
"""The most bits of a product: each one may double the length of a number."""


class Boxed:
    """A value that stands for an integer in arithmetic."""

    __slots__ = ()

    def unbox(self) -> int:
        raise NotImplementedError

    def like(self, value: Any) -> Any:
        """What arithmetic on this value gives, when the exact result is `value`."""
        return value


@dataclass(frozen=True)
class Reference:
    """`&name`, through which a function returns a second result."""

    variables: dict[str, Any]
    name: str

    def store(self, value: object) -> None:
        self.variables[self.name] = value


def unbox(value: Any) -> Any:
    return value.unbox() if isinstance(value, Boxed) else int(value) if type(value) is bool else value


def wrap(value: int, bits: int, unsigned: bool = False) -> int:
    """The low `bits` of `value`, extended."""
    if not isinstance(value, int):
        return value.wrap(bits, unsigned)
    half = 0 if unsigned else 1 << (bits - 1)
    return ((value + half) & ((1 << bits) - 1)) - half


def product(a: int, b: int) -> int:
    exact = a * b
    if type(exact) is int and exact.bit_length() > MAX_WIDTH:
        raise UnsupportedError(f"its C computes with more than {MAX_WIDTH:,} bits")
    return exact


def quotient(a: int, b: int) -> int:
    if b == 0:
        raise UndefinedError("division by zero")
    return abs(a) // abs(b) if (a < 0) == (b < 0) else -(abs(a) // abs(b))


def remainder(a: int, b: int) -> int:
    if b == 0:
        raise UndefinedError("division by zero")
    return -(abs(a) % abs(b)) if a < 0 else abs(a) % abs(b)


def _count(count: int) -> int:
    if not 0 <= count <= MAX_SHIFT:
        raise UndefinedError(f"a shift count is outside 0 to {MAX_SHIFT}")
    return count


def shift_left(a: int, count: int) -> int:
    return a << _count(count)


def shift_right(a: int, count: int) -> int:
    return a >> _count(count)
