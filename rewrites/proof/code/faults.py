"""What every proof of code looks for, and how a counterexample is made small and shown."""

from collections.abc import Sequence
from typing import NamedTuple

from rewrites.proof.smt.bitvectors.terms import BitTerm

_MOST_SHOWN = 12


class TooComplexError(Exception):
    """A proof has passed a limit, which the text names."""


class FaultCondition(NamedTuple):
    """A condition under which the new code can be told from the old."""

    condition: BitTerm
    old: Sequence[BitTerm]
    new: Sequence[BitTerm]
    """The terms of each side that the condition is about."""
    text: str
    shown: Sequence[BitTerm] = ()
    """Their values fill the `{}` of `text`."""


def escaped(text: str) -> str:
    """For the text of a fault. That of an asm may hold braces."""
    return text.replace("{", "{{").replace("}", "}}")


def smaller_values(value: int) -> list[int]:
    """Plainer values to try in its place, other than 0."""
    tries = (1, 2, value & 0xFF, 1 << value.bit_length() >> 1, value & 0xFFFF)
    return [x for x in dict.fromkeys(tries) if 0 < x < value]


def listed(inputs: Sequence[str]) -> str:
    return " ".join(inputs[:_MOST_SHOWN]) + " …" * (len(inputs) > _MOST_SHOWN)
