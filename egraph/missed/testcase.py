"""Writes a miss as a test for GCC's testsuite, which fails as long as GCC misses it.

No C gives the very insns on every version of GCC, so the test is a function of RTL. It is compiled from the
pass that should have found the gain.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import count

from egraph.missed.gains import named, patterns_of
from egraph.missed.ranking import Miss, UnfitError
from egraph.missed.template import Template
from rtl import modes, registers
from rtl.expr import Rtx, assignment, reg, register_numbers
from rtl.insn.dataflow import BLOCKAGE, summary
from rtl.modes import VOID

_LABEL = 99
_LABELS = 100
"""Label numbers must rise through a file, past those that GCC makes for each function."""
_PLAIN_ACCESS = "[0 S{} A{}]"


def testcase_for(miss: Miss, rank: int, assembly: Sequence[Sequence[str]]) -> str:
    """`assembly` has the lines of the old and of the new code."""
    if not (template := miss.template):
        raise UnfitError("it replaces the call of a helper, and GCC does not read calls of those as RTL")
    if any(x.code == "const_double" or (x.code == "reg" and 16 <= x.number < 100) for x in template.parts()):
        raise UnfitError("it has operands that are not integers, or the registers of a frame")
    name, start = f"miss_{rank}", _first_pass(template)
    head = [f'void __RTL (startwith ("{start}"))', f"{name} (void)", "{", f'(function "{name}" (insn-chain']
    return "\n".join([*head, *_blocks(miss, template, rank), "))", "}", _check(template, name, assembly), ""])


def _first_pass(template: Template) -> str:
    """GCC crashes when it asks whether a data register is a base, unless its register allocator has run."""
    sums = (x for x in template.parts() if x.code == "plus" and x[0].code == "reg")
    indexed = any(
        x[0].number in registers.DATA and {*register_numbers(x[1])} & {*registers.ADDRESS} for x in sums
    )
    return "combine" if not template.hard else "ira" if indexed else "peephole2"


def _check(template: Template, name: str, assembly: Sequence[Sequence[str]]) -> str:
    if template.hard:
        within = f";; Function {name} (?:(?!;; Function).)*"
        return f"/* {{ dg-final {{ scan-rtl-dump {{{within}Splitting with gen_peephole2}} peephole2 }} }} */"
    old, new = ([re.sub(r"^(add|sub)[qi]|^b(?=..$)", r"\1", x.split()[0]) for x in side] for side in assembly)
    if not (gone := [x for x in old if x not in new and "." in x and not x.startswith("move")]):
        raise UnfitError("before reload, no instruction tells the old code from the new")
    mnemonic = re.sub(r"^(add|sub)", r"\1q?", re.escape(gone[0]))
    return f"/* {{ dg-final {{ scan-assembler-not {{\\n{name}:(?:(?!\\.size).)*\\t{mnemonic} }} }} }} */"


def _blocks(miss: Miss, template: Template, rank: int) -> Iterator[str]:
    code = miss.code[0]
    patterns, uids = patterns_of(code), count(2)
    own = {x.number: x for y in patterns for x in y.walk() if x.code == "reg"}
    names = _names(template)

    def insns(*each: Rtx) -> Iterator[str]:
        for x in each:
            kind = "cjump_insn" if x.code == "set" and x[0].code == "pc" else "cinsn"
            yield f"    ({kind} {next(uids)} {_text(x, names)})"

    def block(number: int, sources: str, *label: str) -> list[str]:
        note = f"    (cnote {_LABEL + number} [bb {number}] NOTE_INSN_BASIC_BLOCK)"
        return [f"  (block {number} {sources}", *label, note]

    def cell(x: Rtx) -> Rtx:
        return Rtx("mem", x.mode, (reg("SI", registers.ADDRESS.start),), "v")

    use = summary(code.insns)
    if template.hard:  # What the function has used is live at its end, unless it is clobbered.
        first, last = (
            [],
            [Rtx("use" if n in code.live_out else "clobber", VOID, (reg("SI", n),)) for n in own],
        )
    else:
        first = [assignment(x, cell(x)) for n, x in own.items() if n in use.reads - registers.HARD]
        last = [assignment(cell(x), x) for n, x in own.items() if n in code.live_out]
    falls = '(flags "FALLTHRU"))'
    yield from (*block(2, f"(edge-from entry {falls}"), *insns(*first, *patterns))
    if patterns[-1][0].code == "pc":
        yield f"    (edge-to 3 {falls} (edge-to 4))"
        yield from (*block(3, f"(edge-from 2 {falls}"), *insns(BLOCKAGE), f"    (edge-to 4 {falls})")
        yield from block(4, f"(edge-from 2) (edge-from 3 {falls}", f"    (clabel {_LABEL} {rank * _LABELS})")
    yield from (*insns(*last), f"    (edge-to exit {falls})")


def _names(template: Template) -> dict[int, str]:
    """Hard registers are taken from the top, which leaves d0, d1, a0 and a1 for scratches."""
    own = [n for n in named(template.before) if n != registers.STACK_POINTER]
    if not template.hard:
        return {n: f"<{at}>" for at, n in enumerate(own) if n not in registers.HARD}
    free = {True: iter(range(7, -1, -1)), False: iter((13, 12, 11, 10, 9, 8, 14))}
    return {n: "%" + registers.NAMES[next(free[n in registers.DATA])] for n in own}


def _text(x: Rtx, names: dict[int, str]) -> str:
    """In GCC's compact form."""
    head = "/".join([x.code, *x.flags]) + ("" if x.mode == VOID else f":{x.mode}")
    if x.code == "reg":
        return f"({head} {names.get(x.number) or '%' + registers.NAMES[x.number]})"
    if x.code in ("label_ref", "symbol_ref"):
        return f"({head} {_LABEL})" if x.code == "label_ref" else f'({head} ("{x.ops[0]}"))'
    words = [
        _text(y, names)
        if isinstance(y, Rtx)
        else f"[{_text(y[0], names)}]"
        if isinstance(y, tuple)
        else str(y)
        for y in x.ops
    ]
    if x.code == "mem":
        words.append(_PLAIN_ACCESS.format(modes.size(x.mode), 8 if x.mode == "QI" else 16))
    return f"({' '.join([head, *words])})"
