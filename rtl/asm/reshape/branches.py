"""Makes the insns that end blocks, points them at other labels, and inverts them."""

from dataclasses import replace
from functools import lru_cache

from rtl.asm.effect import lanes_used
from rtl.asm.syntax.mnemonics import CONDITIONS
from rtl.asm.table import effect_of
from rtl.expr import Rtx, symbol_ref
from rtl.flow.insn import Insn
from rtl.flow.patterns import substituted
from rtl.instruction import Instruction, Memory
from rtl.operators import COMPARISONS, REVERSED
from rtl.statement import Statement

_OPPOSITES = {f"b{name}": f"b{CONDITIONS[n ^ 1]}" for n, name in enumerate(CONDITIONS)}


def plain_insn(instruction: Instruction, like: Insn) -> Insn:
    """A new insn of one instruction. It has no pattern, so no pass moves it."""
    effect = effect_of(instruction)
    assert effect
    code = (Statement(0, instruction=instruction),)
    return Insn(effect.statements, *lanes_used(effect), like.origin, like.line, code=code, is_new=True)


def branch_on(condition: str, like: Insn, label: str = ".L0", size: str = "") -> Insn:
    """A branch on the flags as they are, such as `vs`; or with `ra`, a jump."""
    return plain_insn(Instruction(f"b{condition}", size, (Memory(displacement=symbol_ref(label)),)), like)


def label_of(statement: Statement) -> str:
    """Where it goes, if it is a branch of any kind or a `jmp` to a label."""
    if not statement.instruction or statement.instruction.mnemonic[0] not in "bdfj":
        return ""
    match statement.instruction:
        case Instruction(name, _, (*_, Memory(None, Rtx("symbol_ref") as to, None, indirect=""))):
            is_jump = name == "jmp" or name.startswith(("fb", "fdb")) or statement.branches_to
            return str(to.ops[0]) if is_jump and name != "bsr" else ""
    return ""


@lru_cache(1 << 12)
def outward(insn: Insn) -> list[int]:
    """The indices in its code of the branches to labels that are not its own."""
    own = {"", *(label for each in insn.code for label in each.labels)}
    return [n for n, each in enumerate(insn.code) if label_of(each) not in own]


def is_jump(insn: Insn) -> bool:
    """Whether it does nothing but go to a label."""
    x = insn.code[0].instruction if len(insn.code) == 1 else None
    return bool(x and x.mnemonic in ("bra", "jmp") and label_of(insn.code[0]))


def can_invert(insn: Insn) -> bool:
    x = insn.code[-1].instruction if outward(insn) == [len(insn.code) - 1] else None
    return x is not None and x.mnemonic in _OPPOSITES


def retargeted(insn: Insn, label: str) -> Insn:
    """The branch, to another label. One of the input loses its size, which the assembler then chooses."""
    code, places = [*insn.code], outward(insn)
    olds = {label_of(code[n]) for n in places}
    for n in places:
        x = code[n].instruction
        assert x
        name = "bra" if x.mnemonic == "jmp" else x.mnemonic
        to = Memory(displacement=symbol_ref(label))
        code[n] = replace(
            code[n], instruction=Instruction(name, x.size * (not code[n].line), (*x.operands[:-1], to))
        )

    def renamed(x: Rtx) -> Rtx | None:
        return x.with_ops(label) if x.code in ("label_ref", "symbol_ref") and x.ops[0] in olds else None

    return _with(insn, code, [substituted(x, renamed) for x in insn.patterns])


def inverted(insn: Insn) -> Insn:
    """The branch that is taken just where this one is not."""
    *others, last = insn.code
    assert last.instruction
    branch = replace(last.instruction, mnemonic=_OPPOSITES[last.instruction.mnemonic])
    *sets, jump = insn.patterns
    condition, *arms = jump[1].children()
    if condition.code in COMPARISONS:
        opposite = Rtx(REVERSED[condition.code], condition.mode, condition.ops)
        jump = jump.with_ops(jump[0], jump[1].with_ops(opposite, *arms))
    elif insn.pattern or others:
        jump = jump.with_ops(jump[0], jump[1].with_ops(condition, *arms[::-1]))
    else:
        [jump] = plain_insn(branch, insn).patterns
    return _with(insn, [*others, replace(last, instruction=branch)], [*sets, jump])


def _with(insn: Insn, code: list[Statement], patterns: list[Rtx]) -> Insn:
    return replace(insn, code=tuple(code), patterns=tuple(patterns), pattern=insn.pattern and patterns[0])
