"""Equations that are solved modulo the width of their mode, where each odd number has an inverse."""

from collections.abc import Iterator

from rewrites.term import Term, applied, constant, shifted
from rtl.linear import LinearForm
from rtl.modes import mask, signed


def solved(op: str, mode: str, difference: LinearForm, operands: str) -> Iterator[Term]:
    """`difference op 0`, for `eq` or `ne`, without the factor that its terms share. Atoms become leaves."""
    top, scale = mask(operands), difference.terms[0][1]
    twos = scale & -scale
    if any(signed(k, operands) not in (scale, signed(-scale, operands)) for _, k in difference.terms):
        return
    if difference.offset % twos:
        yield constant(mode, -(op == "ne"))
        return
    total, *rest = (Term("leaf", operands, (), atom) for atom, _ in difference.terms)
    for leaf, (_, k) in zip(rest, difference.terms[1:], strict=True):
        total = applied("plus" if k == scale else "minus", total, leaf)
    value = -difference.offset // twos * pow(scale // twos, -1, top + 1) & top // twos
    yield Term(
        op, mode, (applied("and", total, top // twos) if twos > 1 else total, constant(operands, value))
    )


def remainder_tests(op: str, mode: str, x: Term, divisor: int, rest: int, is_signed: bool) -> Iterator[Term]:
    """`x % divisor op rest`, for `eq` or `ne`, without the division.

    The solutions are `first + i * divisor`, for i up to a bound. A product by the inverse of the divisor's
    odd part, rotated by its twos, makes i of each. Being one-to-one, it takes all others past the bound.
    Counting down from the last solution negates the factor, which may shorten its chain.
    """
    top = mask(x.mode)
    divisor, rest = (abs(divisor), rest) if is_signed else (divisor & top, rest & top)
    if divisor < 2 or abs(rest) >= divisor:
        return
    twos = divisor & -divisor
    if twos == divisor:
        bits = (divisor - 1) | (~(top >> 1) if is_signed and rest else 0)
        yield Term(op, mode, (applied("and", x, bits), constant(x.mode, rest & bits)))
        return
    low, high = (~(top >> 1) * (rest <= 0), (top >> 1) * (rest >= 0)) if is_signed else (0, top)
    first = low + (rest - low) % divisor
    bound, inverse = (high - first) // divisor, pow(divisor // twos, -1, top + 1)
    for start, factor in ((first, inverse), (first + bound * divisor, -inverse)):
        index = applied("mult", applied("plus", x, -start) if start else x, factor)
        index = shifted("rotatert", index, twos.bit_length() - 1) if twos > 1 else index
        yield Term("leu" if op == "eq" else "gtu", mode, (index, constant(x.mode, bound)))
