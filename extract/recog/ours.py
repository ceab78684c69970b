"""Recognizing insns by our own description, in which constraints and the CPU's tables say what is legal."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

from extract.gcc_md.addresses import SYMBOLS
from extract.recog.cursor import InsnRef
from extract.recog.matcher import CONDITION, SHAPE, Mismatch, brief
from extract.recog.matcher import OPERAND as WRONG_OPERAND
from extract.recog.recognizer import NEAREST
from extract.recog.results import Miss, Recognition
from extract.target.cost import Cost
from extract.target.patterns import OPERAND, MdPattern
from extract.target.target import OperandTraits, Target
from extract.target.variants import PatternVariant, why_illegal
from rtl import modes, registers
from rtl.expr import Rtx
from rtl.insn.liftable import is_branch
from rtl.modes import VOID
from rtl.operators import COMMUTATIVE, COMPARISONS
from rtl.syntax.printer import show
from rtl.well_formed import natural_mode

_Operands = dict[int, Rtx]
_BANKS = {"d": registers.DATA, "a": (*registers.ADDRESS, registers.ARG_POINTER), "z": (0,)}
_PARTS = {"p": "address", "x": "index", "c": "condition", "C": "condition"}


class _Attempt(NamedTuple):
    pattern: MdPattern
    operands: _Operands
    mismatches: list[Mismatch]
    variant: PatternVariant | None = None
    score: int = 0


class OurPatterns:
    """Of the patterns that match, the cheapest is the one."""

    def __init__(self, target: Target) -> None:
        self.target = target

    def recognize(self, cursor: InsnRef, blank: Recognition) -> Recognition:
        x = cursor.pattern
        if cursor.insn.pattern is None or not blank.needs_pattern:
            return blank
        if role := self._role(cursor):
            pattern = self.target.description.named(role)
            return replace(
                blank, pattern=role, defined_at=pattern.form.place, template=_template(pattern.output)
            )
        if x.code != "set" or x[0].code == "pc":
            return replace(blank, notes=("our patterns are for single sets, and for simple jumps and calls",))
        attempts = list(self._attempts("insn", x[1], x[0]))
        best = min((a for a in attempts if a.variant), key=lambda a: a.score, default=None)
        if best is None or best.variant is None:
            attempts.sort(key=lambda a: (sum(x.distance for x in a.mismatches), -len(a.operands)))
            misses = (
                Miss(a.pattern.name, a.pattern.form.place, tuple(f.reason for f in a.mismatches))
                for a in attempts
            )
            return replace(blank, nearest=tuple(dict.fromkeys(misses))[:NEAREST])
        pattern, variant = best.pattern, best.variant
        tied = best.operands.get(variant.tied or -1, x[0])
        return replace(
            blank,
            pattern=pattern.name,
            defined_at=pattern.form.place,
            operands={n: show(operand) for n, operand in sorted(best.operands.items())},
            constraints={n: _shown(letter) for n, letter in enumerate(variant.letters)},
            reloads=(variant.tied,) if variant.tied and _register(tied) != _register(x[0]) else (),
            template="\\;".join(line.text for line in variant.lines),
        )

    def _role(self, cursor: InsnRef) -> str:
        """The `define_kept` that it is."""
        x = cursor.pattern
        call = x[1] if x.code == "set" else x
        if call.code == "call" and call[0].code == "mem" and self._part("p", call[0][0], "jump") is not None:
            return "sibling call" if "j" in cursor.insn.flags else "call"
        if is_branch(x) and self._part("c", x[1][0]) is not None:
            return "branch" if x[1][1].code == "label_ref" else "branch unless"
        if x.code == "set" and (x[0].code, x[1].code) == ("pc", "label_ref"):
            return "jump"
        return "return" if x.code in ("return", "simple_return") else ""

    def _attempts(self, kind: str, x: Rtx, result: Rtx | None = None, reach: int = 1) -> Iterator[_Attempt]:
        """The patterns that have the shape of `x`, or for an insn at least its top."""
        mode = result.mode if result else VOID
        for pattern in self.target.description.patterns:
            if pattern.kind == kind and pattern.mode == mode:
                bindings = list(_bindings(pattern.source, x))
                for operands in bindings:
                    yield self._attempt(pattern, operands | ({0: result} if result else {}), reach)
                if result and not bindings and pattern.source.code == _seen(x).code:
                    yield _Attempt(pattern, {}, [Mismatch(SHAPE, f"its template is {brief(pattern.source)}")])

    def _attempt(self, pattern: MdPattern, operands: _Operands, reach: int) -> _Attempt:
        def failed(*mismatches: Mismatch) -> _Attempt:
            return _Attempt(pattern, operands, [*mismatches])

        if not (variants := self.target.variants(pattern)):
            return failed(Mismatch(CONDITION, why_illegal(self.target.cpu, pattern)))
        extras = {v: {n: self._extra(v, n, operands, reach) for n in sorted(operands)} for v in variants}
        misfits = {v: [n for n, extra in extras[v].items() if extra is None] for v in variants}
        if all(misfits.values()):
            return failed(*(self._misfit(variants, n, operands[n]) for n in min(misfits.values(), key=len)))
        if test := pattern.attributes.get("ranges"):
            return failed(Mismatch(WRONG_OPERAND, f"it holds only for some values: {' '.join(test.split())}"))
        found = []
        for variant in (variant for variant in variants if not misfits[variant]):
            traits = tuple(_traits(operands.get(n), x) for n, x in enumerate(variant.letters))
            for fitting, cost in self.target.fitting(pattern, traits, reach):
                if fitting is variant:
                    score = self.target.goal.score(cost) + sum(filter(None, extras[variant].values()))
                    found.append(_Attempt(pattern, operands, [], variant, score))
        refused = failed(Mismatch(CONDITION, f"its condition is false: {pattern.condition}"))
        return min(found, key=lambda attempt: attempt.score, default=refused)

    def _extra(self, variant: PatternVariant, n: int, operands: _Operands, reach: int) -> int | None:
        """What an operand adds to the score. None if it does not meet its constraint."""
        letter, x = variant.letters[n], operands[n]
        if letter == "m" and x.code == "mem":
            return self._part("p", x[0], variant.uses.get(n, "fetch"), modes.size(x.mode))
        if letter in _PARTS and (letter != "C" or x.code in COMPARISONS):
            return self._part(letter, x, variant.uses.get(n, "lea"))
        if letter == "0":
            fits = x == operands[0] if variant.letters[0] == "m" else _register(x) is not None
        elif letter == "<":
            fits = x.code == "mem" and x[0].code == "pre_dec" and x[0][0].number == registers.STACK_POINTER
        elif letter in _BANKS:
            number = _register(x)
            fits = number is not None and (number in _BANKS[letter] or number not in registers.HARD)
        elif x.code in SYMBOLS:
            fits = letter in ("s", "i") or (letter, x.code) == ("l", "label_ref")
        else:
            fits = x.code == "const_int" and self.target.meets(letter, OperandTraits(x.number, ""), reach)
        return 0 if fits else None

    def _part(self, letter: str, x: Rtx, use: str = "", reach: int = 1) -> int | None:
        """The score of `x` as an address for this use, an index or a condition, if it is a legal one."""
        found = [a for a in self._attempts(_PARTS[letter], x, None, reach) if a.variant]
        if letter != "p":
            return min((a.score for a in found), default=None)
        times, score = self.target.cpu.address_cycles[use], self.target.goal.score
        legal = [a for a in found if a.pattern.name in times]
        return min((a.score + score(Cost(times[a.pattern.name])) for a in legal), default=None)

    def _misfit(self, variants: list[PatternVariant], n: int, x: Rtx) -> Mismatch:
        allowed = "".join(dict.fromkeys(_shown(variant.letters[n]) for variant in variants))
        if x.code == "mem" and "m" in allowed and self._part("p", x[0], "fetch", modes.size(x.mode)) is None:
            return Mismatch(
                CONDITION, f"operand {n}, {brief(x)}, has no address of the {self.target.cpu.name}"
            )
        reason = f'operand {n}, {brief(x)}, meets none of "{allowed}" that the other operands allow'
        is_simple = x.code in ("mem", "subreg", "const") or not any(x.children())
        return Mismatch(WRONG_OPERAND if is_simple else SHAPE // 2 + sum(1 for _ in x.walk()), reason)


def _shown(letter: str) -> str:
    return "n" if letter.startswith("{") else letter


def _template(output: str) -> str:
    return output.replace("\\n\\t", "\\;")


def _register(x: Rtx) -> int | None:
    x = x[0] if x.code == "subreg" and _seen(x) is not x else x
    return x.number if x.code == "reg" else None


def _seen(x: Rtx) -> Rtx:
    """A subreg of the low part, as our templates write it."""
    if x.code != "subreg" or x.mode not in modes.INT_BITS or x[0].mode not in modes.INT_BITS:
        return x
    dropped = modes.size(x[0].mode) - modes.size(x.mode)
    code = "truncate" if dropped > 0 else "paradoxical"
    return Rtx(code, x.mode, (x[0],)) if x.number == max(dropped, 0) else x


def _bindings(template: Rtx, x: Rtx) -> Iterator[_Operands]:
    if template.code == OPERAND:
        if natural_mode(x) in (VOID, template.mode) or (template.mode == VOID and x.mode != "DI"):
            yield {template.number: x}
        return
    x = _seen(x)
    if template.code != x.code or template.mode not in (VOID, natural_mode(x)):
        return
    if x.code == "const_int":
        yield from [{}] * (template.number == x.number)
        return
    parts = [*x.children()]
    for order in (parts, parts[::-1]) if x.code in COMMUTATIVE else (parts,):
        for found in product(*map(_bindings, template.children(), order)):
            merged = {n: operand for each in found for n, operand in each.items()}
            if all(merged[n] == operand for each in found for n, operand in each.items()):
                yield merged


def _traits(x: Rtx | None, letter: str) -> OperandTraits:
    value = x.number if x and x.code == "const_int" else None
    return OperandTraits(value, letter, bool(x and x.code == "mem" and "v" in x.flags))
