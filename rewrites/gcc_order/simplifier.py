"""The greedy driver: operands first, then the first step that applies, with no way back."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count

from rewrites.gcc_order import order
from rewrites.gcc_order.expressions import (
    Final,
    Pending,
    constant,
    effects,
    is_integer_operation,
    plain,
    value_of,
)
from rewrites.gcc_order.notation import CanonRule, RuleTable
from rtl import modes
from rtl.expr import Rtx, const_int
from rtl.meaning import fold
from rtl.modes import INT_BITS, VOID
from rtl.operators import AUTO_INCREMENTS, COMPARISONS, EXTRACTS, operand_modes
from rtl.well_formed import natural_mode

MAX_REASSOCIATIONS = 64
"""For each operator of the input, as in GCC."""
MAX_ATTEMPTS = 10_000
"""Operations that one pass may try. After that, each operator of the input gets one step and no more."""
MAX_CHAIN = 200
"""Steps that each arise from the result of the one before."""

_FOLD = 3, "fold"
_SEALED = AUTO_INCREMENTS | {"const", "high", "const_vector", "addr_vec", "addr_diff_vec", "var_location"}
_PARTS = EXTRACTS | {"subreg", "strict_low_part"}
_GIVE_A_MODE = frozenset({"set", "mem", "call", "prefetch", "trap_if", "cond_exec", "if_then_else"})


@dataclass(frozen=True)
class CanonStep:
    section: int
    name: str
    before: Rtx
    after: Rtx


def values(x: Rtx) -> Iterator[tuple[Rtx, bool]]:
    """Each part of `x` that steps may change, as written, and whether it is inside an address."""
    stack = [(x, False, False)]
    while stack:
        x, is_place, in_address = stack.pop()
        if x.code in _SEALED:
            continue
        if not is_place:
            yield x, in_address
        children = zip(x.children(), _values_in(x, is_place), strict=True)
        stack += reversed(
            [(child, not is_value, in_address or x.code == "mem") for child, is_value in children]
        )


def _values_in(x: Rtx, is_place: bool) -> list[bool]:
    """For each child of `x`, whether it is read as a value. A destination is not, and keeps its shape."""
    children = len([*x.children()])
    if x.code in ("set", "clobber", "use") or (is_place and x.code in _PARTS):
        return [index > 0 for index in range(children)]
    return [not is_place or x.code == "mem"] * children


class Simplifier:
    """One pass over one expression."""

    def __init__(
        self,
        x: Rtx,
        rules: RuleTable,
        *,
        combine: bool,
        in_address: bool = False,
        trace: list[CanonStep] | None = None,
    ) -> None:
        self.in_address = in_address
        self._whole, self._rules, self._combine, self._trace = x, rules, combine, trace
        self._has_effects = bool(effects(x))
        self._reassociations = self._attempts = self._chain = 0

    @property
    def is_exhausted(self) -> bool:
        return self._attempts > MAX_ATTEMPTS

    def run(self) -> Rtx:
        return self._visit(self._whole, is_place=False)

    def first_step(self, x: Rtx) -> tuple[int, str] | None:
        """The section and name of the step that would change `x`, with its operands as they are written."""
        self._reassociations = 0
        if self._folded(x, x):
            return _FOLD
        for rule in self._rules_for(x):
            made = self._try(rule, x)
            if made is not None:
                return (rule.section, rule.name) if made is not x and self.settled(made) != x else None
        return None

    def simpler(self, code: str, mode: str, *ops: Rtx | int) -> Rtx | None:
        x = Rtx(code, mode, ops)
        x = order.ordered(x) or x
        trace, self._trace = self._trace, None
        result = self._folded(x, x) or self._rewrite(x)
        self._trace = trace
        return result

    def settled(self, x: Rtx) -> Rtx:
        trace, self._trace = self._trace, None
        result = self._settle(x)
        self._trace = trace
        return result

    def may_reassociate(self) -> bool:
        self._reassociations += 1
        return self._reassociations < MAX_REASSOCIATIONS and not self.is_exhausted

    def _visit(self, x: Rtx, is_place: bool) -> Rtx:
        if x.code in _SEALED or x.code in ("reg", "const_int"):
            return x
        is_value = _values_in(x, is_place)
        result = self._with_children(x, lambda index, child: self._visit(child, not is_value[index]))
        self._reassociations = 0
        return result if is_place else self._finish(x, result)

    def _settle(self, x: Rtx) -> Rtx:
        if not isinstance(x, Pending):
            return x
        result = self._with_children(x, lambda _, child: self._settle(child))
        return (self._folded(x, result) or result) if isinstance(x, Final) else self._finish(x, result)

    def _with_children(self, x: Rtx, change: Callable[[int, Rtx], Rtx]) -> Rtx:
        outside, indexes = self.in_address, count()
        self.in_address = outside or (self._combine and x.code == "mem")

        def visit(child: Rtx) -> Rtx:
            mark = self._mark()
            result = change(next(indexes), child)
            # A constant has no mode, which an operator that cannot fold it may need.
            if result.code == "const_int" and result is not child and _needs_mode(x, child):
                self._undo(mark)
                result = plain(child)
            return result

        result = x.map(visit)
        self.in_address = outside
        return result

    def _finish(self, written: Rtx, x: Rtx) -> Rtx:
        return self._folded(written, x) or self._rewrite(x) or x

    def _folded(self, written: Rtx, x: Rtx) -> Rtx | None:
        """`written` still has the modes of operands that have since become constants."""
        if any(child.code != "const_int" for child in x.children()) or not is_integer_operation(written):
            return None
        mode = natural_mode(written)
        given = operand_modes(x.code, mode, [natural_mode(child) for child in written.children()])
        if x.code in COMPARISONS and isinstance(written, Pending):
            given = ["DI" if natural_mode(written[0]) == natural_mode(written[1]) == VOID else given[0]] * 2
        numbers = [child.number for child in x.children()]
        value: int | None
        if x.code == "subreg":
            below = modes.size(given[0]) - modes.size(mode) - x.number
            value = numbers[0] >> 8 * below if below >= 0 else None
        elif x.code in ("ashift", "lshiftrt", "ashiftrt") and not 0 <= numbers[1] < INT_BITS[mode]:
            value = None  # GCC leaves these to the machine.
        elif x.code == "if_then_else":
            value = numbers[1] if numbers[0] else numbers[2]
        else:
            value = fold(x.code, INT_BITS.get(mode, 8), numbers, [INT_BITS.get(m, 32) for m in given])
        if value is None:
            return None
        result = const_int(value) if mode == VOID else constant(value, mode)
        self._record(*_FOLD, x, result)
        return result

    def _rules_for(self, x: Rtx) -> Sequence[CanonRule]:
        open_to_steps = x.code in ("parallel", "if_then_else", "set", "compare") or is_integer_operation(x)
        return self._rules.candidates(x) if open_to_steps or order.tests_a_compare(x) else ()

    def _try(self, rule: CanonRule, x: Rtx) -> Rtx | None:
        made = rule.apply(self, x)
        if made is not None and self._has_effects and not _has_same_effects(plain(made), x):
            return None
        return made

    def _rewrite(self, x: Rtx) -> Rtx | None:
        self._attempts += 1
        if self._chain >= (1 if self.is_exhausted else MAX_CHAIN):
            return None
        self._chain += 1
        try:
            for rule in self._rules_for(x):
                made = self._try(rule, x)
                if made is x:
                    break
                if made is not None:
                    mark = self._mark()
                    self._record(rule.section, rule.name, x, made)
                    result = self._settle(made)
                    if self._trace is not None and result == x:
                        self._undo(mark)
                    return result
            return None
        finally:
            self._chain -= 1

    def _record(self, section: int, name: str, before: Rtx, after: Rtx) -> None:
        if self._trace is not None:
            self._trace.append(CanonStep(section, name, before, plain(after)))

    def _mark(self) -> int:
        return len(self._trace or ())

    def _undo(self, mark: int) -> None:
        if self._trace is not None:
            del self._trace[mark:]


def _has_same_effects(a: Rtx, b: Rtx) -> bool:
    """By identity, since two reads of one volatile address look alike and may still not change places."""
    return [*map(id, effects(a))] == [*map(id, effects(b))]


def _needs_mode(parent: Rtx, child: Rtx) -> bool:
    if parent.code == "subreg" and modes.size(parent.mode) > modes.size(natural_mode(child)):
        return True
    if parent.code == "if_then_else" and parent.mode == VOID:
        return child is (parent[1] if natural_mode(parent[1]) != VOID else parent[2])
    if parent.code == "compare":
        return child is parent[0] or parent[0].mode == VOID
    if parent.code in EXTRACTS:
        return child is parent[0] and any(value_of(op) is None for op in (parent[1], parent[2]))
    return parent.code not in _GIVE_A_MODE and not is_integer_operation(parent)
