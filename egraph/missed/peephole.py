"""Writes a proved peephole as a `define_peephole2` for GCC's m68k.md."""

from collections.abc import Iterator, Sequence
from itertools import combinations

from egraph.missed.conditions import Peephole
from egraph.missed.gains import named
from egraph.missed.ranking import UnfitError
from egraph.missed.template import HOLE, Hole
from extract.gcc_md.flags import CPUS, flags_for
from extract.target.cost import Goal
from extract.target.target import Target
from rtl import registers
from rtl.expr import Rtx, reg
from rtl.insn.dataflow import summary
from rtl.modes import VOID
from rtl.text.typed import statement

_LINE = 79
_MOST_OPERANDS = 30  # GCC's MAX_RECOG_OPERANDS.
_INSTRUCTION_SETS = "68020 BITFIELD COLDFIRE CF_HWDIV ISAAPLUS ISAB ISAC"
_TUNINGS = "68000 68010 68030 68040 68060 CPU32 CFV1 CFV2 CFV3 CFV4"
_SP = reg("SI", registers.STACK_POINTER)

_Tree = str | tuple["_Tree", ...]
"""A form: its head and its operands."""


def define_peephole2(peephole: Peephole, target: Target) -> str:
    return _Writer(peephole).text([*_for_cpu(target), *_for_goal(peephole, target.goal)])


def _for_cpu(target: Target) -> list[str]:
    """It has the instructions of the CPU for which the gain was priced, and is tuned for that one."""
    if target.cpu.name not in CPUS:
        raise UnfitError(f"GCC does not know the CPU {target.cpu.name}")
    flags = flags_for(target.cpu.name, {})
    sets = [name for each in _INSTRUCTION_SETS.split() if flags[name := f"TARGET_{each}"]]
    tunings = [name for each in _TUNINGS.split() if flags[name := f"TUNE_{each}"]] or ["!TUNE_68040_60"]
    return [*tunings, *sets, *["!TARGET_COLDFIRE"] * (not flags["TARGET_COLDFIRE"])]


def _for_goal(peephole: Peephole, goal: Goal) -> list[str]:
    return [f"optimize_insn_for_{goal}_p ()"] * (min(peephole.least) < 0)


def _flat(tree: _Tree) -> str:
    return tree if isinstance(tree, str) else f"({' '.join(map(_flat, tree))})"


def _laid_out(tree: _Tree, column: int) -> str:
    """As GCC's own are: an operand to a line, where the form does not fit in one."""
    if isinstance(tree, str) or column + len(_flat(tree)) <= _LINE:
        return _flat(tree)
    column += len(_flat(tree[0])) + 2
    operands = ("\n" + " " * column).join(_laid_out(x, column) for x in tree[1:])
    return f"({_flat(tree[0])} {operands})"


def _vector(trees: Sequence[_Tree]) -> str:
    return "  [" + "\n   ".join(_laid_out(x, 3) for x in trees) + "]"


def _bank(number: int) -> str:
    return "d" if number in registers.DATA else "a"


class _Writer:
    """An operand is a register in one mode, a constant, a symbol or a label."""

    def __init__(self, peephole: Peephole) -> None:
        self.peephole, self.template = peephole, peephole.template
        self.operands: list[Rtx] = []
        self.preparation: list[str] = []

    def text(self, first: Sequence[str]) -> str:
        template = self.template
        old = [self._tree(x, matches=True) for x in template.before]
        tests = [*first, *self._tests()]
        scratches = [self._number(reg("SI", n)) for n in template.scratches]
        taken = [f'(match_scratch:SI {n} "{_bank(self.operands[n].number)}")' for n in scratches]
        new = [self._tree(x, matches=False) for x in template.after]
        if len(self.operands) > _MOST_OPERANDS:
            raise UnfitError(f"it has more than {_MOST_OPERANDS} operands")
        body = self.preparation if new else ["emit_note (NOTE_INSN_DELETED);", "DONE;"]
        lines = [
            "(define_peephole2",
            _vector([*taken, *old, *(f"(match_dup {n})" for n in scratches)]),
            '  "' + "\n   && ".join(dict.fromkeys(tests)) + '"',
            _vector(new or ["(const_int 0)"]),
            *(["{", *(f"  {line}" for line in body), "}"] if body else ()),
        ]
        return "\n".join(lines) + ")\n"

    def _number(self, x: Rtx) -> int:
        self.operands += [x] * (x not in self.operands)
        return self.operands.index(x)

    def _tree(self, x: Rtx, matches: bool) -> _Tree:
        head = x.code if x.mode == VOID else f"{x.code}:{x.mode}"
        if x.code == "reg" and x.number == registers.STACK_POINTER:
            return f"({head} SP_REG)"
        if x.code not in ("reg", HOLE, "symbol_ref", "label_ref"):
            return (head, *(self._tree(y, matches) if isinstance(y, Rtx) else str(y) for y in x.ops))
        leaf = f"(match_dup {self._number(x)})" if x in self.operands else self._new_operand(x, matches)
        return ("label_ref", leaf) if x.code == "label_ref" else leaf

    def _new_operand(self, x: Rtx, matches: bool) -> str:
        if matches and x.code == "label_ref":
            return f"(match_operand {self._number(x)})"
        if matches:
            kind = {"reg": "register", HOLE: "const_int", "symbol_ref": "immediate"}[x.code]
            mode = self._hole(x).mode if x.code == HOLE else x.mode
            return f'(match_operand:{mode} {self._number(x)} "{kind}_operand")'
        if x.code == HOLE:
            alike = (y for y in self.operands if y.code == HOLE and self._constant(y) == self._constant(x))
            if same := next(alike, None):
                return f"(match_dup {self._number(same)})"
        made = f"GEN_INT ({self._constant(x)})" if x.code == HOLE else ""
        made = made or f"gen_rtx_REG ({x.mode}mode, {self._regno(x.number)})"
        self.preparation.append(f"operands[{self._number(x)}] = {made};")
        return f"(match_dup {self._number(x)})"

    def _hole(self, x: Rtx) -> Hole:
        return self.template.holes[x.number]

    def _constant(self, x: Rtx) -> str:
        return self._hole(x).constant_text(self._value(self._hole(x)), one="HOST_WIDE_INT_1")

    def _value(self, hole: Hole) -> str:
        """Its formula in C. Each variable is by itself one of the matched constants."""
        plain = {self._hole(x)[2:]: n for n, x in reversed([*enumerate(self.operands)]) if x.code == HOLE}
        return hole.text(lambda variable: f"INTVAL (operands[{plain[0, ((variable, 1),)]}])")

    def _register(self, number: int) -> str:
        first = next(n for n, x in enumerate(self.operands) if x.code == "reg" and x.number == number)
        return f"operands[{first}]"

    def _regno(self, number: int) -> str:
        return "STACK_POINTER_REGNUM" if number == _SP.number else f"REGNO ({self._register(number)})"

    def _tests(self) -> Iterator[str]:
        yield from ["!TARGET_STRICT_ALIGNMENT"] * self.peephole.may_trap
        yield from self._of_registers()
        for n, x in enumerate(self.operands):
            if x.code == "symbol_ref":
                yield from ("!flag_pic", f"GET_CODE (operands[{n}]) == SYMBOL_REF")
            elif x.code == HOLE and (value := self._value(self._hole(x))) != f"INTVAL (operands[{n}])":
                yield f"INTVAL (operands[{n}]) == {value}"
        for hole, ranges in zip(self.template.holes, self.peephole.ranges, strict=True):
            value = self._value(hole)
            tests = [
                f"IN_RANGE ({value}, {x[0]}, {x[-1]})" if x[1:] else f"{value} == {x[0]}" for x in ranges
            ]
            yield "(" + "\n       || ".join(tests) + ")" if tests[1:] else tests[0]
        for at, x in enumerate(self.template.before):
            if any(y.code == "mem" for y in x.walk()):
                yield "!flag_non_call_exceptions"
                yield f"!volatile_refs_p (PATTERN (peep2_next_insn ({at})))"

    def _of_registers(self) -> Iterator[str]:
        template = self.template
        for n, x in enumerate(self.operands):
            if x.code == "reg":
                yield f"{'DATA' if _bank(x.number) == 'd' else 'ADDRESS'}_REG_P (operands[{n}])"
                if self._register(x.number) != f"operands[{n}]":
                    yield f"REGNO (operands[{n}]) == {self._regno(x.number)}"
        old, new = (summary(map(statement, side)).writes for side in (template.before, template.after))
        own = dict.fromkeys([*named(template.before), _SP.number])
        for a, b in combinations(own, 2):
            if _bank(a) == _bank(b) and {a, b} & (old | new):
                yield f"{self._regno(a)} != {self._regno(b)}"
        for n in sorted(new.intersection(own) - old):  # Even for a moment, these are not ours to change.
            yield f"!fixed_regs[{self._regno(n)}]"
            yield from [f"{self._regno(n)} != FRAME_POINTER_REGNUM"] * (_bank(n) == "a")
        for n in sorted(template.dead):
            yield f"peep2_reg_dead_p ({len(template.before)}, {self._register(n)})"
