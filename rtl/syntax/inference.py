"""The modes that a user left out: SI, or what the context needs.

Expressions that must have one mode share a variable, which holds the modes that are still possible.
Extensions and subregs relate two variables. Where no choice is right, any is made, and `well_formed` objects.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

from rtl import modes
from rtl.codes import COMPARING
from rtl.expr import Rtx
from rtl.modes import INT_BITS, VOID
from rtl.operators import BIT_COUNTS, EXTRACTS, NARROWING, SHIFTS, WIDENING
from rtl.registers import FLOAT, HARD
from rtl.well_formed import NEED_MODE, is_subreg_byte, natural_mode

_INTEGERS = ("SI", "HI", "DI", "QI")
_FLOATS = ("DF", "SF", "XF")
_ANY = (*_INTEGERS, *_FLOATS, "CC", "BLK")
"""In the order of preference."""

_CONVERSIONS = {
    **dict.fromkeys(WIDENING | NARROWING, (_INTEGERS, _INTEGERS)),
    **dict.fromkeys(("float_extend", "float_truncate"), (_FLOATS, _FLOATS)),
    **dict.fromkeys(("float", "unsigned_float"), (_FLOATS, _INTEGERS)),
    **dict.fromkeys(("fix", "unsigned_fix"), (_INTEGERS, _FLOATS)),
}
"""The modes of the result and of the operand."""

_Relation = tuple["_Variable", "_Variable", Callable[[str, str], bool]]


@dataclass(eq=False)
class _Variable:
    choices: Sequence[str] = _ANY
    relations: list[_Relation] = field(default_factory=list)
    merged: "_Variable | None" = None

    def find(self) -> "_Variable":
        while self.merged:
            self.merged = self.merged.merged or self.merged
            self = self.merged
        return self

    def narrow(self, allowed: Collection[str]) -> bool:
        """Whether that changed it. It is never left without a choice."""
        left = [mode for mode in self.choices if mode in allowed]
        changed = 0 < len(left) < len(self.choices)
        if changed:
            self.choices = left
        return changed


def inferred(job: Sequence[Rtx]) -> dict[int, str]:
    """The mode of each part of the job that needs one and has none, by the part's `id`."""
    return _Solver([x for root in job for x in root.walk()]).solve()


class _Solver:
    def __init__(self, parts: Sequence[Rtx]) -> None:
        self._parts = parts
        self._variables = {
            id(x): _Variable(_ANY if x.mode == VOID else (x.mode,)) for x in parts if x.code != "const_int"
        }
        self._pseudos: dict[int | str, Rtx] = {}
        self._relations: list[tuple[Rtx, Rtx, Callable[[str, str], bool]]] = []
        self._wishes: list[tuple[Rtx, Collection[str]]] = []
        """What the modes should be, where nothing forbids it."""
        self._sized: set[int] = set()
        """The operands of extensions and subregs, which need a mode whatever their code."""

    def solve(self) -> dict[int, str]:
        for x in self._parts:
            self._constrain(x)
        for x in self._parts:
            if x.code in BIT_COUNTS:
                self._join(x, x[0])
        relations = [(self._of(a), self._of(b), holds) for a, b, holds in self._relations]
        for relation in relations:
            relation[0].relations.append(relation)
            relation[1].relations.append(relation)
        _propagate(relations)
        for x, allowed in [*self._wishes, *self._modes_for_counts()]:
            _choose(self._of(x), allowed)
        # The wide side of an extension is decided first, so that it is the one to be SI.
        for x in [*(wide for wide, _, _ in self._relations), *self._parts]:
            _choose(self._of(x), self._of(x).choices[:1])
        return {id(x): self._of(x).choices[0] for x in self._parts if self._lacks_mode(x)}

    def _lacks_mode(self, x: Rtx) -> bool:
        if x.mode != VOID or x.code in NEED_MODE:
            return x.mode == VOID
        if x.code == "if_then_else":
            return id(x) in self._sized and all(arm.code == "const_int" for arm in (x[1], x[2]))
        return id(x) in self._sized and x.code in COMPARING

    def _of(self, x: Rtx) -> _Variable:
        return self._variables.get(id(x), _Variable()).find()

    def _join(self, *same: Rtx) -> None:
        values = [x for x in same if _has_mode(x)]
        for x in values[1:]:
            a, b = self._of(values[0]), self._of(x)
            shared = b.choices if a.choices is _ANY else a.choices
            shared = [mode for mode in shared if b.choices is _ANY or mode in b.choices]
            if shared and a is not b:
                a.choices, b.merged = _ANY if a.choices is b.choices is _ANY else shared, a
        for x in same:
            if x.code == "const_int" and values:
                self._wishes.append((values[0], [mode for mode in _ANY if _holds(mode, x.number)]))

    def _constrain(self, x: Rtx) -> None:
        code = x.code
        if code == "reg":
            if x.number not in HARD:
                self._join(self._pseudos.setdefault(x.number, x), x)
            elif x.number in FLOAT:
                self._wishes.append((x, _FLOATS))
        elif code == "mem":
            self._of(x[0]).narrow(["SI"])
            self._wishes += [(x, ["BLK"])] * (x[0].code == "scratch")
        elif code == "call":
            self._wishes.append((x[0], ["QI"]))
        elif code == "set" and x[0].code not in EXTRACTS:
            self._join(x[0], x[1])
            self._wishes += [(x[0], ["CC"])] * (x[1].code == "compare")
        elif code == "strict_low_part":
            self._join(x, x[0])
            self._wishes.append((x, ["HI", "QI"]))
        elif code == "if_then_else":
            self._join(x, x[1], x[2])
        elif code == "compare" or code in COMPARING:
            self._join(x[0], x[1])
        elif code in _CONVERSIONS or code == "subreg":
            self._convert(x)
        elif code in SHIFTS or code == "const":
            self._join(x, x[0])
        elif code in NEED_MODE and code not in EXTRACTS | BIT_COUNTS and not code.startswith("vec_"):
            self._join(x, *x.children())
            self._wishes += [(x, _FLOATS)] * (code in ("sqrt", "fma", "copysign"))

    def _convert(self, x: Rtx) -> None:
        self._sized.add(id(x[0]))
        if x[0].code in COMPARING:
            self._wishes.append((x[0], ["QI"]))
        for part, allowed in zip((x, x[0]), _CONVERSIONS.get(x.code, (_INTEGERS,) * 2), strict=True):
            self._wishes.append((part, allowed))
        if x.code == "subreg":
            self._relations.append((x[0], x, partial(_has_part, x.number)))
        elif x.code.endswith(("extend", "truncate")):
            wide, narrow = (x, x[0]) if x.code.endswith("extend") else (x[0], x)
            self._relations.append((wide, narrow, _is_wider))

    def _modes_for_counts(self) -> Iterable[tuple[Rtx, Collection[str]]]:
        """Beside an extension there is a choice to make, and a shift by 32 shows that DI was meant."""
        for x in self._parts:
            if x.code in SHIFTS and x[1].code == "const_int" and self._of(x).relations:
                yield x, [mode for mode, bits in INT_BITS.items() if x[1].number < bits]


def _has_mode(x: Rtx) -> bool:
    return x.code in NEED_MODE or x.code in ("if_then_else", "strict_low_part") or natural_mode(x) != VOID


def _holds(mode: str, number: int) -> bool:
    return mode not in INT_BITS or -(1 << INT_BITS[mode] - 1) <= number <= modes.mask(mode)


def _is_wider(wide: str, narrow: str) -> bool:
    return modes.size(wide) > modes.size(narrow) > 0 and (wide in INT_BITS) == (narrow in INT_BITS)


def _has_part(byte: int, whole: str, part: str) -> bool:
    return whole != part and "BLK" not in (whole, part) and is_subreg_byte(byte, part, whole)


def _choose(variable: _Variable, allowed: Collection[str]) -> None:
    if variable.narrow(allowed):
        _propagate(variable.relations)


def _propagate(relations: Iterable[_Relation]) -> None:
    pending = list(relations)
    while pending:
        a, b, holds = pending.pop()
        pairs = [(first, second) for first in a.choices for second in b.choices if holds(first, second)]
        for side, variable in enumerate((a, b)):
            if variable.narrow({pair[side] for pair in pairs}):
                pending += variable.relations
