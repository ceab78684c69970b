"""Whether the template, predicates and condition of a definition accept some insns, and if not, why."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from extract.gcc_md.addresses import decompose
from extract.gcc_md.definitions import BINDING, Definition, number, predicate_of, text
from extract.gcc_md.grammar import inside
from extract.gcc_md.predicates import fits_mode, has_mode
from extract.recog import cursor
from extract.recog.backend import Backend, run_c
from extract.recog.cursor import InsnRef
from rtl.c.parse import CError
from rtl.c.statements import Array, Variables
from rtl.expr import Rtx
from rtl.md.forms import Form
from rtl.modes import VOID
from rtl.syntax.printer import show

_QUOTED = 70
SHAPE, MODE, OPERAND, CONDITION = 8, 3, 2, 1
"""How far each kind of mismatch puts an insn from a pattern."""


class Mismatch(NamedTuple):
    distance: int
    reason: str


class _RefusedError(Exception):
    """Ends a match at its first mismatch, where nobody asks for the reason."""


def brief(x: Rtx) -> str:
    written = show(x)
    return written if len(written) <= _QUOTED else f"{written[:_QUOTED]}…"


def _head(x: Rtx | Form) -> str:
    return x.code if x.mode == VOID else f"{x.code}:{x.mode}"


@dataclass
class InsnMatch:
    """An attempt to match one definition with the insns at a cursor, and the operands that it binds."""

    backend: Backend
    definition: Definition
    cursor: InsnRef
    """Of the first insn."""
    explains: bool = False
    """Every mismatch is noted, not only the first."""
    operands: dict[int, Rtx] = field(default_factory=dict)
    names: Callable[[str], Any] | None = None
    """More names for its C, such as `which_alternative`."""
    mismatches: list[Mismatch] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    """The tests that could not be decided, and are taken to hold."""
    agreed: int = 0
    """Parts of the template that the insn has."""
    length: int = 1

    def run(self, templates: Sequence[Form], insns: Sequence[Rtx]) -> bool:
        bound: list[tuple[Form, Rtx]] = []
        self.length = len(insns)
        try:
            for template, insn in zip(templates, insns, strict=True):
                self._shape(template, insn, bound)
            for form, x in bound:
                self._operand(form, x)
            if not any(x.distance >= SHAPE for x in self.mismatches):
                self.test_condition()
        except _RefusedError:
            return False
        return not self.mismatches

    @property
    def assumptions(self) -> list[str]:
        return [f"assumes that {doubt}" for doubt in self.doubts]

    def variables(self, **more: Any) -> Variables:
        return Variables(self._lookup, operands=Array(self.operands), **more)

    def _lookup(self, name: str) -> Any:
        if name in ("insn", "curr_insn"):  # Only an old peephole is given its last insn.
            return self.cursor.moved((self.length - 1) * (self.definition.form.code == "define_peephole"))
        if name == "peep2_reg_dead_p":
            return lambda steps, x: self.cursor.is_dead(x, steps)
        if name == "peep2_next_insn":
            return self.cursor.moved
        if name in cursor.FUNCTIONS:
            return cursor.FUNCTIONS[name]
        try:
            return self.backend.lookup(name)
        except KeyError:
            if self.names is None:
                raise
        return self.names(name)

    def _mismatch(self, distance: int, reason: Callable[[], str]) -> None:
        if not self.explains:
            raise _RefusedError
        self.mismatches.append(Mismatch(distance, reason()))

    def _shape(self, template: Form, x: Rtx, bound: list[tuple[Form, Rtx]]) -> None:
        code = template.code
        if code == "address":
            return self._shape(inside(template)[0], x, bound)
        if code.startswith("match_"):
            bound.append((template, x))
            if code in BINDING:
                self.operands[number(template)] = x
            if isinstance(template.ops[-1], tuple):
                self._parts(template, x, bound)
            return None
        if code != x.code:
            return self._mismatch(SHAPE, lambda: f"it has {_head(template)} where the insn has {brief(x)}")
        self.agreed += 2
        if template.mode not in (VOID, x.mode):
            self._mismatch(MODE, lambda: f"it has {_head(template)} where the insn has {_head(x)}")
        constants = self.backend.definitions.macros.constants
        for wanted, given in zip(template.ops, x.ops, strict=False):
            if isinstance(wanted, Form):
                self._shape(
                    wanted, given if isinstance(given, Rtx) else Rtx("code_label", VOID, (given,)), bound
                )
            elif isinstance(wanted, tuple):
                self._parts(template, x, bound)
            elif wanted != given and wanted != constants.get(str(given)):
                self._mismatch(MODE, lambda n=wanted: f"it has {code} {n} where the insn has {brief(x)}")  # type: ignore[misc]
        return None

    def _parts(self, template: Form, x: Rtx, bound: list[tuple[Form, Rtx]]) -> None:
        """The vector of a parallel, an unspec or a `match_` form."""
        wanted, given = inside(template), [*x.children()]
        is_open = template.code in ("match_parallel", "match_par_dup")
        if is_open and x.code != "parallel":
            return self._mismatch(2 * SHAPE, lambda: "it is for a parallel")
        if len(given) < len(wanted) or (len(given) > len(wanted) and not is_open):
            self._mismatch(
                SHAPE, lambda: f"it has {len(wanted)} parts where the insn's {x.code} has {len(given)}"
            )
        for part, element in zip(wanted, given, strict=False):
            self._shape(part, element, bound)
        return None

    def _operand(self, form: Form, x: Rtx) -> None:
        n = number(form)
        if form.code not in BINDING:
            first = self.operands.get(n, x)
            if not (first == x if form.code == "match_dup" else first.code == x.code):
                self._mismatch(
                    OPERAND, lambda: f"operand {n} is {brief(first)} in one place and {brief(x)} in another"
                )
            return
        try:
            if self.backend.accepts(predicate_of(form), x, form.mode):
                self.agreed += 1
            else:
                distance = OPERAND if has_mode(x, form.mode) else MODE
                distance += SHAPE // 2 * (x.code not in ("reg", "mem", "subreg") and any(x.children()))
                self._mismatch(distance, lambda: f"operand {n}, {brief(x)}, {self._refusal(form, x)}")
        except CError as error:
            self.doubts.append(f"operand {n} is a {text(form, 1)}: {error}")

    def _refusal(self, form: Form, x: Rtx) -> str:
        is_address = predicate_of(form) == "address_operand"
        if not has_mode(x, form.mode) and not is_address:
            return f"does not have mode {form.mode}"
        refusal = f"fails {predicate_of(form)}"
        if not fits_mode(x, form.mode):
            return f"{refusal}: it is not sign-extended from {form.mode}"
        if x.code == "mem" and not is_address and not decompose(x[0], x.mode, self.backend.flags):
            return f"{refusal}: its address is not legal on this CPU"
        return refusal

    def test_condition(self) -> None:
        condition = self.definition.condition
        try:
            if condition.strip() and not run_c(condition, self.variables()):
                self._mismatch(CONDITION, lambda: f"its condition is false: {' '.join(condition.split())}")
        except CError as error:
            if not self.mismatches:
                self.doubts.append(f"{' '.join(condition.split())}: {error}")
