"""`egraph asm --annotate --as-is`: the assembler's bytes and the exact 68000's cycles, as comments."""

import json
import re
from collections import Counter

import pytest
from click.testing import CliRunner

from egraph.cli import main
from judges.emulators import exact, musashi
from judges.toolchain import assembler, gcc, objects
from tests.paths import SAMPLES

GNU_FILE, MOTOROLA_FILE = SAMPLES / "gnu.s", SAMPLES / "motorola.asm"

REACHES = """
    .globl g
g:  nop
l:  nop
    .data
d:  .long 0
    .text
    jra ext; jra g; jra d; jbsr ext; jeq ext; bra ext; dbra %d0,ext; dbra %d0,far; jra far; jeq far; jbsr far
    move.l far,%d0; move.l l+2,%d0; move.l g,%d0; move.l d,%d0; move.l l,l; cmp.l #100,l; btst #1,l; tst.l l
    pea l; clr.l l; movem.l l,%d0-%d3; move.l l:l,%d0; move.l l(%pc),%d0; move.l ext(%pc),%d0; jsr l
    move.l ext(%a0),%d0; move.l ext(%a0,%d0),%d0; move.l l-g(%a0),%d0; move.l #l-g,%d0; jra 1f
1:  jeq 1f; nop; .skip 124
1:  jeq 1f; nop; .skip 126
1:  .skip 126; jra 1b; jra 1b; jra 100; jeq 100; jra 1f; jra 2f; .fill 31,4,0
1:  .ascii "\\101\\n"; .balign 4; .dcb.w 2,0
2:  .skip 40000
far: nop
""".replace(";", "\n")


def run(data, *flags):
    arguments = ["asm", "-", "--as-is", *flags]
    return CliRunner().invoke(main, arguments, input=data, catch_exceptions=False)


def annotate(data, cpu="68000"):
    return run(data, "--annotate", "--cpu", cpu).stdout_bytes


def blocks(data, cpu="68000"):
    return json.loads(run(data, "--json", "--cpu", cpu).stdout)["results"]


def compiled(*flags):
    return gcc.tool("gcc", "-w", "-S", *flags, SAMPLES / "awkward.c", "-o-").encode()


@pytest.mark.parametrize("cpu", ["68000", "68020", "cfv4e"])
def test_each_line_has_the_assemblers_bytes(cpu):
    option = assembler.cpu_option(cpu)
    files = [compiled("-O2", option)]
    for data in files if cpu == "cfv4e" else [*files, REACHES.encode(), GNU_FILE.read_bytes()]:
        theirs, ours = objects.line_bytes(data, [option]), Counter()
        for line in (line for block in blocks(data, cpu) for line in block["lines"]):
            ours[line["line"]] += line["bytes"]
        assert len(ours) > 20
        assert ours == {line: theirs[line] for line in ours}


def test_the_cycles_are_the_exact_68000s():
    system = [
        "move.w %sr,%d0",
        "move.w %sr,(%a0)",
        "move.w #0x2700,%sr",
        "move.w (%a0),%sr",
        "or.w #0x700,%sr",
    ]
    system += ["move.l %usp,%a0", "move.l %a0,%usp", "reset", "rte"]
    lines = [
        x
        for x in assembler.accepted([*assembler.instructions(), *system], "68000")
        if x[:2] not in "tr il ch"
    ]
    rows = [line for block in blocks("".join(f"\t{x}\n" for x in lines)) for line in block["lines"]]
    sure = {row["text"]: row["cycles"] for row in rows if row["exact"] and row["cycles"]}
    program, registers = (
        musashi.assemble([[x] for x in sure], "68000"),
        {"a0": 64, "a1": 96, "d1": 8, "d2": 8},
    )
    outcomes = {x: exact.run(program, n, registers, steps=1) for n, x in enumerate(sure)}
    measured = {x: outcome.cycles for x, outcome in outcomes.items() if not outcome.trap}
    assert len(measured) > 1500 and {*system[:-1]} < {*measured}
    assert {x: sure[x] for x in measured} == measured


@pytest.mark.parametrize("branch", ["jeq 1f", "beq 1f", "beq.s 1f", "dbra %d0,1f"])
def test_a_branch_has_the_exact_68000s_cycles_both_ways(branch):
    lines = [branch, "nop", "1: nop"]
    (row,) = blocks(".text\n" + "\n".join(lines))[0]["lines"]
    program = musashi.assemble([lines], "68000")
    taken, not_taken = (exact.run(program, 0, {"d0": n}, flags=4 * n, steps=1).cycles for n in (1, 0))
    assert (row["cycles"], row["cycles_not_taken"]) == (taken, not_taken)


FILES = {
    "gcc": (lambda: compiled("-O2"), []),
    "gcc -g": (lambda: gcc.tool("gcc", "-S", "-O2", "-g", gcc.source("zlib/adler32.c"), "-o-").encode(), []),
    "gcc with --bitwise-or": (lambda: compiled("-O2").replace(b"\n| ", b"\n# "), ["--bitwise-or"]),
    "hints": (lambda: compiled("-O2", "-dP", "-dA"), []),
    "gnu": (GNU_FILE.read_bytes, []),
    "crlf, and no last newline": (lambda: GNU_FILE.read_bytes().replace(b"\n", b"\r\n") + b"\trts", []),
    "bitwise or": (lambda: b"\tmove.w #1|2,%d0 /* a */\n\trts\n", ["--bitwise-or"]),
    "either syntax": (lambda: b"f:\tmove.w d0,d1  \n\trts\n", ["--register-prefix-optional"]),
}


@pytest.mark.parametrize("name", FILES)
def test_the_notes_change_no_code_and_replace_older_notes(name):
    make, flags = FILES[name]
    data = make()
    once = annotate(data)
    assert run(data).stdout_bytes == data != once
    assert objects.object_code(once, flags) == objects.object_code(data, flags)
    assert annotate(once) == once == annotate(annotate(data, "68040"))


def test_motorolas_syntax_gets_its_own_comments_and_keeps_its_lines():
    data = MOTOROLA_FILE.read_bytes().replace(b"Much", b"\xe9")
    once = annotate(data)
    assert b"main\tmovem.l\tsaved,-(sp)\tkeep the caller's ;= 40 cycles, 4 bytes\n" in once
    assert re.sub(rb"(?m)^\t?;= .*\n| *;= .*", b"", once) == data
    assert annotate(once) == once


def test_a_pointer_at_the_pc_needs_no_displacement():
    data = b"\tpea ([%pc],4)\n\tpea ([2,%pc],4)\n"
    assert [line["bytes"] for line in blocks(data, "68020")[0]["lines"]] == [
        *objects.line_bytes(data).values()
    ]


def test_nothing_is_shortened_in_motorolas_syntax():
    (block,) = blocks(b"f\tmove.l #1,d0\n\tadd.w #1,d0\n\ttst.w 0(a0)\n\ttst.w 4\n\tlea f,a0\n\tbra f\n")
    assert [line["bytes"] for line in block["lines"]] == [6, 4, 4, 6, 6, 4]


@pytest.mark.parametrize("data", [b"\n", b"\n\n", b"\r\n\r\n", b"\r\r", b"\tnop\r\n", b"\tnop\n\n"])
def test_blank_lines_at_the_end_stay(data):
    assert annotate(annotate(data)) == annotate(data)


def test_a_users_own_count_of_cycles_stays():
    assert b"| 4 cycles, 2 bytes" in annotate(b"\tclr.w %d0 | 4 cycles, 2 bytes\n")


def test_blocks_end_at_labels_branches_and_macros_but_not_at_calls():
    text = ".macro m\n.endm\nf: nop\njsr g\n.LVL1: nop\n.L2: nop\njne .L2\nnop\nm\nnop\nrts\nnop\n"
    found = [(x["labels"], [line["line"] for line in x["lines"]], x["cycles"]) for x in blocks(text)]
    assert found == [
        (["f"], [3, 4, 5], 28),
        ([".L2"], [6, 7], 14),
        ([], [8], 4),
        ([], [10, 11], 20),
        ([], [12], 4),
    ]


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("mulu.w %d1,%d0", "about 54 cycles"),
        ("moveq #3,%d1\nlsl.w %d1,%d0", "12 cycles"),
        ("moveq #3,%d1\ndbra %d1,.\nlsl.w %d1,%d0", "about 22 cycles"),
        (".macro m\n.endm\n1: m\njra 1b", "10 cycles, about 2 bytes"),
        ("st %d0", "6 cycles"),
        ("sf %d0", "4 cycles"),
        ("moveq #1,%d0\nseq %d0", "about 5 cycles"),
        ("move.w (%a0,%d0.w*2),%d0", "? cycles"),
        ("extb.l %d0", "? cycles, 2 bytes"),
    ],
)
def test_a_figure_says_when_it_is_a_guess(text, note):
    assert f"/*= {note}" in annotate(f".text\n{text}\n").decode().splitlines()[-2]


def test_what_has_no_figure_gets_a_warning_with_its_line():
    done = run('.include "a.i"\nfunc f\nextb.l %d0\n', "--annotate", "--cpu", "68000")
    assert done.exit_code == 0
    assert done.stderr.splitlines() == [
        "<stdin>:2: warning: unknown instruction func",
        "<stdin>:3: warning: the 68000 lacks `extb.l %d0`",
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("lea (a0,d0.w*2),a0", "the 68000 lacks an index scaled by 2"),
        ("tst.w 70000(a0)", "the displacement 70000 is out of the 68000's range, -32768 to 32767"),
        ("tst.w 300(a0,d0.w)", "the displacement 300 is out of the 68000's range, -128 to 127"),
        ("beq.s x\nx:", "a short branch cannot go to the next instruction"),
        ("beq.s x\n\tds.b 128\nx:", "this branch cannot reach 128 bytes"),
        ("beq.w x\n\tds.b 32766\nx:", "this branch cannot reach 32768 bytes"),
        ("beq.s x\n\tds.b 126\nx:", None),
        ("cmp.b (a0)+,(a1)+", None),
    ],
)
@pytest.mark.parametrize("syntax", ["gnu", "motorola"])
def test_a_warning_names_why_the_cpu_cannot_run_a_line(text, cause, syntax):
    done = run(f"\t{text}\n", "--annotate", "--cpu", "68000", "--syntax", syntax)
    assert (done.exit_code, done.stderr) == (0, f"<stdin>:1: warning: {cause}\n" if cause else "")


def test_bad_assembly_leaves_the_output_as_it_was(tmp_path):
    (out := tmp_path / "out.s").write_text("old")
    done = run("\tnop\n\tmove.l (%a0,%d0\n", "--annotate", "-o", str(out))
    assert (done.exit_code, out.read_text()) == (2, "old")
    assert done.stderr.startswith("<stdin>:2:2: expected `)`")


def test_the_input_is_not_replaced(tmp_path):
    (path := tmp_path / "a.s").write_bytes(GNU_FILE.read_bytes())
    done = CliRunner().invoke(main, ["asm", str(path), "-o", str(path), "--as-is", "--annotate"])
    assert (done.exit_code, path.read_bytes()) == (2, GNU_FILE.read_bytes())
