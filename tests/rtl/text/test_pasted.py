"""Insns as they stand in bug reports, mail and GCC's own messages, and RTL for other targets."""

import re
import subprocess

import pytest

from judges.toolchain import gcc
from rtl.host.files import load
from rtl.md.read import read_md
from rtl.program import Region
from rtl.source import InputError, Source
from rtl.syntax.printer import show
from rtl.syntax.reader import parse_rtx
from rtl.syntax.targets import foreign_name
from rtl.text.files import read

PLAIN = "(set (reg:SI 40) (mem:SI (plus:SI (reg:SI 8) (const_int 4))))"
PATTERN = """(set (reg:SI 40 [ x ])
        (mem:SI (plus:SI (reg:SI 8 %a0 [orig:31 p ] [31])
                (const_int 4 [0x4])) [1 MEM[(int *)p_2(D) + 4B]+0 S4 A16]))"""
INSN = f"""(insn 7 6 8 2 {PATTERN} "t.c":3:5 55 {{*movsi_m68k2}}
     (expr_list:REG_DEAD (reg:SI 8 %a0 [orig:31 p ] [31])
        (nil)))"""
REPORT = f"""t.c: In function 'f':
t.c:5:1: error: unrecognizable insn:
    5 | }}
      | ^
{INSN}
during RTL pass: vregs
0x5a0 _fatal_insn(char const*, rtx_def const*, char const*, int, char const*)
Please submit a full bug report, with preprocessed source (by using -freport-bug).
"""
PASTED = {
    "an internal error": REPORT,
    "quoted in mail": "".join(f"> > {line}\n" for line in REPORT.splitlines()),
    "fenced in Markdown": f"It fails on:\n```lisp\n{INSN}\n```\nAny idea?",
    "on one line": " ".join(INSN.split()),
    "from gdb": f"(gdb) call debug_rtx (insn)\n{INSN}\n(gdb) quit",
    "from combine": f"Trying 6 -> 7:\n    6: r41:SI=%a0:SI+0x4\nFailed to match this instruction:\n{PATTERN}",
    "from GCC 4": f"(insn 7 6 8 2 t.c:3 {PATTERN} 36 {{*movsi}} (nil))",
    "from GCC 3": f"(insn 7 6 8 2 {PATTERN} 36 {{*movsi}} (insn_list 6 (nil))\n    (nil))",
}


def patterns(text):
    return [[show(x.pattern) for x in block.insns if x.pattern] for block in read(Source(text))]


@pytest.mark.parametrize("how", PASTED)
def test_a_pasted_insn_is_its_pattern(how):
    assert patterns(PASTED[how]) == [[PLAIN]]


def test_insns_with_prose_between_them_are_not_one_block():
    assert patterns(f"{INSN}\n...\n{INSN}\n{INSN}") == [[PLAIN], [PLAIN, PLAIN]]


@pytest.mark.parametrize("text", [f"oops\n{PLAIN}", f"{INSN}\nset (reg:SI 41) (const_int 1))"])
def test_a_slip_is_not_taken_for_prose(text):
    with pytest.raises(InputError, match="expected"):
        patterns(text)


def test_subregs_that_may_count_words_are_refused():
    with pytest.raises(InputError, match="GCC 2"):
        patterns("(insn 7 6 8 (set (reg:HI 40) (subreg:HI (reg:SI 41) 0)) -1 (nil) (nil))")


def test_the_rtl_in_annotated_assembly_is_read():
    source = "int f(int *p, int i) { return p[i] + 3; }"
    command = ["m68k-linux-gnu-gcc", "-O2", "-dP", "-S", "-xc", "-", "-o", "-"]
    assembly = subprocess.run(command, input=source, capture_output=True, text=True, check=True).stdout
    [function] = read(load(str(gcc.dumps_of_text(source, passes=["final"])[0])))
    printed = [x.pattern for block in function.blocks for x in block.insns if x.pattern]
    found = [x.pattern for job in read(Source(assembly)) if isinstance(job, Region) for x in job.insns]
    assert found == [x for x in printed if x.code != "use"]


@pytest.mark.parametrize("name", ["expand", "combine", "final"])
def test_a_dump_of_this_machines_compiler_is_for_another_target(name, tmp_path):
    (tmp_path / "t.c").write_text("int f(int *p, int i) { return p[i + 3] > 2; }")
    subprocess.run(["gcc", "-O2", "-S", f"-fdump-rtl-{name}=dump", "t.c"], cwd=tmp_path, check=True)
    with pytest.raises(InputError, match="RTL for another target"):
        read(load(str(tmp_path / "dump")))


@pytest.mark.parametrize(
    "operand",
    ["reg:SI 0 r0", "reg:SI 3 3", "reg:SI 10 a0", "reg:SI 4 $4", "reg:CCZ 90", "mem:SI (reg/f:DI 90)"],
    ids=["ARM", "PowerPC", "RISC-V", "MIPS", "x86 flags", "64-bit address"],
)
def test_an_insn_for_another_target_is_named(operand):
    with pytest.raises(InputError, match="RTL for another target"):
        patterns(f"(insn 7 6 8 2 (use ({operand})) -1 (nil))")


@pytest.mark.parametrize(
    "name", ["*arm_movqi_insn", "*movqi_64bit", "*movqi_1", "*movqi_internal", "*movqi_elsewhere"]
)
def test_the_name_of_a_pattern_shows_another_target(name):
    with pytest.raises(InputError, match="RTL for another target"):
        patterns(f"(insn 7 6 8 2 (set (reg:QI 90) (subreg:QI (reg:SI 91) 0)) 5 {{{name}}} (nil))")


def test_a_forks_own_name_is_let_pass():
    assert patterns(INSN.replace("movsi_m68k2", "load_scaled_fast")) == [[PLAIN]]


def test_no_name_of_the_m68k_counts_as_foreign():
    forms = read_md(load(str(gcc.source("gcc/config/m68k/m68k.md"))))
    insns = [form for form in forms if form.code.startswith("define_insn") and form.ops[0]]
    field = parse_rtx("(zero_extract v 1 2)")
    signs = [foreign_name(x.ops[0], field if re.search("extract|subreg", repr(x)) else None) for x in insns]
    assert set(signs) == {""}


@pytest.mark.parametrize(
    "text",
    [
        "Trying 3, 4 -> 5:\n    3: r40:HI=[r41:SI]\n",
        "Trying 4 -> 5:\n    4: {r40:SI=r41:SI/r42:SI;clobber scratch;}\nFailed to match this instruction:\n",
        "r40:SI=r41:SI+0x1",
        "\t7: call [`f'] argc:0",
    ],
)
def test_slim_lines_are_named(text):
    with pytest.raises(InputError, match="slim"):
        patterns(text)
