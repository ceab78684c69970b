"""Forms in the templates of a machine description that are not canonical, whatever their operands are.

Each operand is replaced by samples of what its predicate accepts. One canonical instance clears a form.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from random import Random

from rewrites.gcc_order.lint.findings import Finding, Flaw, backwards, flaw
from rewrites.gcc_order.lint.predicates import Codes, predicates
from rewrites.gcc_order.passes import is_backwards_compare
from rewrites.gcc_order.simplifier import values
from rtl import modes
from rtl.codes import CODES, STATEMENTS
from rtl.expr import Operand, Rtx, const_int, deep_recursion, reg, register_numbers
from rtl.md.forms import Form, Item
from rtl.modes import INT_BITS, VOID
from rtl.operators import COMPARISONS, SHIFTS
from rtl.spelling import suggestion
from rtl.syntax.printer import show
from rtl.well_formed import violation

MAX_INSTANCES = 500

_INSNS = ("define_insn", "define_insn_and_split", "define_insn_and_rewrite", "define_split")
_SEQUENCES = ("define_peephole", "define_peephole2")
_FIRST_SAMPLE = 1000  # Samples use the registers from here on.
_COUNTS = (2, 1, 3, 7, 8, 12, 16, 17, 24, 31, 32, 40, 63)
_NUMBERS = (5, 0, 1, -1, 2, 3, 4, 8, -6, 16, 100, 255, 256, 65535, -256, 0x12345)
_FLOATS = ("HF", "SF", "DF", "XF", "TF")
_TRUE_OF_FLOATS = ("operand-order", "constant-second", "compare-order", "compare-first")
_MODELESS = STATEMENTS | COMPARISONS | {"const_int", "pc", "cc0", "strict_low_part", "if_then_else"}
_TYPICAL = ("reg", "mem", "subreg", "const_int", "symbol_ref", "plus", "mult", "minus", "div", "neg", "abs")
"""With a pointer, these cover every precedence."""


@dataclass(frozen=True)
class _Hole:
    samples: Sequence[Rtx]
    number: int | None = None


def in_templates(forms: Sequence[Form]) -> list[Finding]:
    """A `define_expand` is left out: what it makes is emitted as it is, not matched."""
    known = predicates(forms)
    found: dict[tuple[str, int, str], Finding] = {}
    for form in forms:
        if form.code in _INSNS or form.code in _SEQUENCES:
            with deep_recursion():
                for place, finding in _Template(form, known).findings():
                    found.setdefault((finding.path, place.offset, finding.name), finding)
        else:
            _refuse_typo(form, _INSNS + _SEQUENCES, 0.88)
    return list(found.values())


def _refuse_typo(form: Form, names: Collection[str], cutoff: float) -> None:
    """Another GCC may have names that we lack, but a slip must not pass for a clean report."""
    if form.code not in names and (hint := suggestion(form.code, names, cutoff)):
        raise form.error(f"unknown name {form.code[:60]}", hint)


class _Template:
    """A template as RTL, in which `(hole n)` stands for the samples of `_holes[n]`.

    The note of each other node is its index in `_forms`.
    """

    def __init__(self, definition: Form, known: dict[str, Codes]) -> None:
        self._definition, self._known = definition, known
        self._holes: list[_Hole] = []
        self._operands: dict[Item, Rtx] = {}
        self._forms: list[Form] = []
        self._roots: list[Rtx] = []
        vector = next((op for op in definition.ops[:2] if isinstance(op, tuple)), None)
        if vector is None or not all(isinstance(part, Form) for part in vector):
            raise definition.error(f"{definition.code} needs a template", "write its RTL inside [ and ]")
        self._declared = {
            inner.ops[0]: inner
            for inner in replace(definition, ops=vector).walk()
            if inner.code == "match_operand" and inner.ops
        }
        is_parallel = definition.code in _INSNS and len(vector) > 1
        parts = [replace(definition, code="parallel", ops=(vector,))] if is_parallel else vector
        self._roots[:0] = [self._rtx(part, "SI") for part in parts]

    def findings(self) -> Iterator[tuple[Form, Finding]]:
        first = self._definition.ops[0]
        name = first if isinstance(first, str) and first else self._definition.code
        for x, in_address in (part for root in self._roots for part in values(root)):
            if x.code in ("hole", "set", "reg", "const_int") or not (found := self._flaw(x, in_address)):
                continue
            form = self._forms[int(x.note)]
            if found.name in _TRUE_OF_FLOATS or not any(inner.mode in _FLOATS for inner in form.walk()):
                written, canonical = (self._spelled(rtx, form) for rtx in (found.form, found.canonical))
                line = form.source.line(form.offset)
                finding = Finding(form.source.path, line, found.section, found.name, written, canonical, name)
                yield form, finding

    def _flaw(self, x: Rtx, in_address: bool) -> Flaw | None:
        first = None
        for instance in self._instances(x):
            found = backwards(instance) if is_backwards_compare(instance) else flaw(instance, in_address)
            if found is None:
                return None
            first = first or found
        return first

    def _instances(self, x: Rtx) -> Iterator[Rtx]:
        """The well-formed ones. The first has the first sample of each operand."""
        holes = list(dict.fromkeys(part.number for part in x.walk() if part.code == "hole"))
        samples = [self._holes[hole].samples for hole in holes]
        choices: Iterator[Sequence[Rtx]] = product(*samples)
        if prod(map(len, samples)) > MAX_INSTANCES:
            random = Random(0)
            choices = (
                [random.choice(each) if n else each[0] for each in samples] for n in range(MAX_INSTANCES)
            )
        for choice in choices:
            if instance := _filled(x, dict(zip(holes, choice, strict=True))):
                yield instance

    def _spelled(self, x: Rtx, form: Form) -> str:
        floats = {inner.mode for inner in form.walk() if inner.mode in _FLOATS}

        def restored(x: Rtx) -> Rtx:
            registers = register_numbers(x)
            mode = min(floats) if floats and x.mode == "SI" else x.mode
            for hole in self._holes if len(registers) == 1 else ():
                if hole.number is not None and x in hole.samples:
                    return Rtx("match_operand", mode, (hole.number,))
            return replace(x.map(restored), mode=mode)

        return show(restored(x))

    def _rtx(self, item: Item, context: str, is_count: bool = False) -> Rtx:
        """`context` is the mode of a form that names none."""
        if not isinstance(item, Form):
            raise self._definition.error(f"expected RTL in this template, not {item!r:.40}")
        if item.code == "match_dup" and item.ops and item.ops[0] in self._declared:
            item = self._declared[item.ops[0]]
        mode = _mode(item.mode, context)
        if item.code in ("match_operand", "match_scratch"):
            return self._operand(item, mode, context if is_count else None)
        if item.code == "const_int" and not (len(item.ops) == 1 and isinstance(item.ops[0], int)):
            return self._hole(frozenset({"const_int"}), mode, None, context if is_count else None)
        x = self._operation(item, mode)
        self._forms.append(item)
        return replace(x, note=str(len(self._forms) - 1))

    def _operation(self, form: Form, mode: str) -> Rtx:
        if not form.code.startswith(("match_", "any_")):
            _refuse_typo(form, CODES, 0.75)
        letters = CODES[form.code].format if form.code in CODES else None
        if letters is not None and len(letters) == len(form.ops) and set(letters) <= set("eEir"):
            ops = [self._part(form, mode, index, letter) for index, letter in enumerate(letters)]
            if all(op is not None for op in ops):
                keeps_void = form.mode == VOID and form.code in _MODELESS
                return Rtx(form.code, VOID if keeps_void else mode, tuple(op for op in ops if op is not None))
        # A match_operator, an unspec or the like may be anything, but what is inside it is checked.
        vectors = [op if isinstance(op, tuple) else (op,) for op in form.ops]
        inside = [part for vector in vectors for part in vector if isinstance(part, Form)]
        self._roots.extend([self._rtx(part, mode) for part in inside])
        codes = self._predicate(form) if form.code == "match_operator" else None
        return self._hole(frozenset({form.code}) if form.code in CODES else codes, mode, None, None)

    def _part(self, form: Form, mode: str, index: int, letter: str) -> "Operand | None":
        op = form.ops[index]
        if letter == "e" and isinstance(op, Form):
            if form.code in COMPARISONS or form.code in ("compare", "set"):
                named = (part.mode for part in form.ops if isinstance(part, Form) and part.mode != VOID)
                mode = _mode(next(named, VOID), "CC" if self._tests_flags(form) else "SI")
            return self._rtx(op, "SI" if form.code == "mem" else mode, form.code in SHIFTS and index == 1)
        if letter == "E" and isinstance(op, tuple):
            return tuple([self._rtx(part, mode) for part in op])
        return op if letter in "ir" and isinstance(op, int) else None

    def _tests_flags(self, form: Form) -> bool:
        """Without a mode, a register that is compared may hold flags, and so may an unknown operand."""
        first = form.ops[0]
        if form.code not in COMPARISONS or not isinstance(first, Form):
            return False
        return first.code == "reg" or (first.code == "match_operand" and self._predicate(first) is None)

    def _predicate(self, form: Form) -> Codes:
        return self._known.get(form.ops[1]) if len(form.ops) > 1 and isinstance(form.ops[1], str) else None

    def _operand(self, form: Form, mode: str, shifted: str | None) -> Rtx:
        number = form.ops[0] if form.ops else None
        if not isinstance(number, int):
            raise form.error(f"{form.code} needs the number of its operand")
        if number not in self._operands:
            codes = frozenset({"reg"}) if form.code == "match_scratch" else self._predicate(form)
            self._operands[number] = self._hole(codes, mode, number, shifted)
        return self._operands[number]

    def _hole(self, codes: Codes, mode: str, number: int | None, shifted: str | None) -> Rtx:
        register = _FIRST_SAMPLE + 4 * len(self._holes)
        chosen = _TYPICAL if codes is None else sorted(codes, key=lambda code: (code != "reg", code))
        samples = [x for code in chosen for x in _samples(code, mode, register, shifted)]
        self._holes.append(_Hole(samples, number))
        return Rtx("hole", VOID, (len(self._holes) - 1,))


def _mode(written: str, context: str) -> str:
    """A float is checked as an integer, for the steps that hold of both."""
    if written == VOID:
        return context
    return "SI" if written in _FLOATS else written if modes.is_mode(written) else "CC"


def _samples(code: str, mode: str, register: int, shifted: str | None) -> list[Rtx]:
    """`shifted` is the mode of the value that this operand shifts, if it does."""
    if code == "const_int":
        if shifted in INT_BITS:
            return [const_int(count) for count in _COUNTS if count < INT_BITS[shifted]]
        return [const_int(modes.signed(number, mode) if mode in INT_BITS else number) for number in _NUMBERS]
    if code == "reg":
        return [reg(mode, register), reg(mode, register, "f")]
    if code == "mem":
        return [Rtx(code, mode, (reg("SI", register + 1),))]
    if code == "subreg":
        inner = "SI" if mode == "DI" else "DI"
        return [Rtx(code, mode, (reg(inner, register + 2), max(0, modes.size(inner) - modes.size(mode))))]
    if code in ("symbol_ref", "label_ref", "const", "const_double"):
        return [Rtx("symbol_ref", mode, (f"s{register}",))]
    letters = CODES[code].format if code in CODES else ""
    if set(letters) != {"e"} or code.endswith(("extend", "truncate")):
        return [Rtx("unspec", mode, ((), register))]
    return [Rtx(code, mode, tuple(reg(mode, register + 1 + index) for index in range(len(letters))))]


def _filled(x: Rtx, chosen: dict[int, Rtx]) -> Rtx | None:
    """None if the samples make no RTL, as a constant under an extension does not."""
    if x.code == "hole":
        return chosen[x.number]
    children = [_filled(child, chosen) for child in x.children()]
    if None in children:
        return None
    remaining = filter(None, children)
    instance = x.map(lambda _: next(remaining))
    return None if violation(instance) else instance
