"""Registers that users call by name: `base` in `(mem (plus base 4))`, or `<0>` in GCC's compact form."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

from rtl.codes import FLAGS
from rtl.expr import Rtx
from rtl.operators import AUTO_INCREMENTS
from rtl.registers import ADDRESS, HARD


class Named(int):
    """A register's number that remembers its name. Only printing tells it from the plain number."""

    name: str
    bare: bool
    """It was written without `reg`, in a job without modes. Results are then written so too."""
    bare_numbers: bool
    """That job has constants without `const_int`."""
    is_base: bool
    """Its flag `/f` was not written, but follows from its place in an address."""

    def __new__(
        cls, number: int, name: str, bare: bool = False, bare_numbers: bool = False, is_base: bool = False
    ) -> Self:
        self = super().__new__(cls, number)
        self.name, self.bare, self.bare_numbers, self.is_base = name, bare, bare_numbers, is_base
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Named, (int(self), self.name, self.bare, self.bare_numbers, self.is_base)


def name_or(number: int, otherwise: str) -> str:
    return number.name if isinstance(number, Named) else otherwise


def named_in(parts: Iterable[Rtx]) -> dict[int, Named]:
    """The named registers among `parts`, by number."""
    return {int(x.number): x.number for x in parts if x.code == "reg" and isinstance(x.number, Named)}


def with_names(x: Rtx, names: Mapping[int, Named]) -> Rtx:
    """A register that was made from its number alone gets its name back."""
    if x.code == "reg":
        named = names.get(x.number)
        if named is not None and named.is_base:
            return Rtx("reg", x.mode, (named,), "".join(flag for flag in FLAGS if flag in x.flags + "f"))
        return x.with_ops(int(x.number) if named is None else named)
    return x.map(lambda child: with_names(child, names))


def with_bases(job: Sequence[Rtx]) -> dict[int, Named]:
    """The job's names. Nobody flags a name as a pointer, so the base of an address counts as one."""
    parts = [x for root in job for x in root.walk()]
    names, flagged = named_in(parts), {x.number for x in parts if x.code == "reg" and "f" in x.flags}
    bases: set[int] = set()
    for root in reversed(job) if names else ():
        for x in root.walk():
            if x.code == "mem":
                bases |= _base(x[0], bases | flagged)
            elif x.code == "set" and x[0].code == "reg" and x[0].number in bases:
                bases |= _base(x[1], bases | flagged)
    for number in bases & names.keys():
        if (old := names[number]) not in HARD and not old.name.startswith("<"):
            names[number] = Named(number, old.name, old.bare, old.bare_numbers, is_base=True)
    return names


def _base(address: Rtx, known: set[int]) -> set[int]:
    """The first register that is added once, unless one that is known to be a pointer is added."""
    added, pending = [], [address]
    while pending:
        x = pending.pop()
        if x.code == "plus":
            pending += x[1], x[0]
        elif x.code == "minus" or x.code in AUTO_INCREMENTS:
            pending.append(x[0])
        elif x.code == "reg" and x.mode == "SI":
            added.append(x.number)
    if any(number in known or number in ADDRESS for number in added):
        return set()
    return set([number for number, times in Counter(added).items() if times == 1][:1])
