"""A quick test, without the tiler, of whether a set may be a single instruction."""

from functools import lru_cache
from typing import NamedTuple

from extract.target.patterns import OPERAND, MdPattern
from extract.target.target import Target
from extract.tiling.patterns.operands import NOT_IMMEDIATE
from rtl.expr import Rtx, place_of
from rtl.flow.patterns import before_step
from rtl.modes import VOID
from rtl.operators import COMMUTATIVE, CONSTANTS
from rtl.registers import bank_of


class _Skeleton(NamedTuple):
    """An expression without its numbers. An operand's code is a constraint: `d`, `a`, `m`, `n` or `s`."""

    code: str
    mode: str = VOID
    parts: tuple["_Skeleton", ...] = ()
    is_place: bool = False
    """It is where the result goes."""


_NUMBER, _SYMBOL = _Skeleton("n"), _Skeleton("s")


@lru_cache(1 << 15)
def is_one_insn(pattern: Rtx, target: Target) -> bool:
    """Whether one pattern of the target has the form of a set, where a pseudo stands for a stack slot.

    It only spares the tiler most candidates, so it takes any number to meet any constraint on one. A data
    register may be loaded first with an only operand, which is often the cheapest way to a value.
    """
    if pattern.code != "set":
        return False
    place = place_of(pattern)
    if place.code == "pc":
        return _fits(_skeleton(pattern[1][0], place), "c", target)
    if place.code not in ("reg", "mem"):
        return True
    return _sets(_skeleton(place, place), _skeleton(pattern[1], place), target)


def _skeleton(x: Rtx, place: Rtx) -> _Skeleton:
    if x.code == "reg":
        return _Skeleton(bank_of(x.number), x.mode, (), place.code == "reg" and x.number == place.number)
    if x.code in CONSTANTS:
        return _NUMBER if x.code == "const_int" else _SYMBOL
    parts = tuple([_skeleton(y, place) for y in x.children()])
    if x.code == "mem":
        return _Skeleton(
            "m", x.mode, parts, place.code == "mem" and x[0] in (place[0], before_step(place)[0])
        )
    return _Skeleton("mult" if x.code == "ashift" and parts[1] == _NUMBER else x.code, x.mode, parts)


@lru_cache(1 << 14)
def _sets(place: _Skeleton, source: _Skeleton, target: Target) -> bool:
    if not _fits(place, place.code, target):
        return False
    results = place.code + "<" * (place.code == "m" and [x.code for x in place.parts] == ["pre_dec"])
    codes = (source.code, OPERAND, *["ashift"] * (source.code == "mult"))
    patterns = [x for code in codes for x in target.patterns("insn", code, place.mode, results)]
    variable = [x for x in source.parts if x != _NUMBER]
    if place.code == "d" and len(variable) == 1 and variable[0].code in ("d", "a", "m"):
        loaded = tuple(x if x == _NUMBER else place._replace(mode=x.mode) for x in source.parts)
        if source.code != "m" and _fits(variable[0], variable[0].code, target):
            source = source._replace(parts=loaded)
    return any(_takes(pattern, source, results, target) for pattern in patterns)


def _takes(pattern: MdPattern, x: _Skeleton, results: str, target: Target) -> bool:
    return any(
        all(_fits(operand, variant.letters[number], target) for number, operand in operands)
        for operands in _matches(pattern.source, x)
        for variant in target.variants(pattern)
        if variant.letters[0] in results
    )


def _matches(template: Rtx, x: _Skeleton) -> list[list[tuple[int, _Skeleton]]]:
    """The operands, by their numbers, for each way in which the template fits the skeleton."""
    if template.mode not in (VOID, x.mode) and x.mode != VOID:
        return []
    if template.code == OPERAND:
        return [[(template.number, x)]]
    if template.code == "const_int":
        return [[]] * (x == _NUMBER)
    if x.code != template.code and (x.code, template.code) != ("mult", "ashift"):
        return []
    found = []
    for parts in (x.parts, x.parts[::-1]) if template.code in COMMUTATIVE else (x.parts,):
        ways: list[list[tuple[int, _Skeleton]]] = [[]]
        for inner, part in zip(template.children(), parts, strict=True):
            ways = [way + more for more in _matches(inner, part) for way in ways]
        found += ways
    return found


@lru_cache(1 << 14)
def _fits(x: _Skeleton, letter: str, target: Target) -> bool:
    """Whether it may meet the constraint."""
    match letter:
        case "0":
            return x.is_place and _fits(x, x.code, target)
        case "d" | "a":
            return x.code == letter and (letter, x.mode) != ("a", "QI")
        case "m":
            return x.code == "m" and all(_fits(address, "p", target) for address in x.parts)
        case "p" | "x" | "c" | "C":
            kind = {"p": "address", "x": "index"}.get(letter, "condition")
            codes = (x.code,) if letter == "C" else (x.code, OPERAND)
            patterns = (each for code in codes for each in target.patterns(kind, code, VOID, ""))
            return any(_takes(pattern, x, "", target) for pattern in patterns)
    return letter not in NOT_IMMEDIATE and (x == _NUMBER or (x == _SYMBOL and letter in "is"))
