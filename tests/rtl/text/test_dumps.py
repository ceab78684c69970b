"""Real dumps are read whole, with liveness that covers GCC's own."""

import re

import pytest

from judges.toolchain import gcc
from rtl.host.files import load
from rtl.insn.dataflow import access
from rtl.registers import FIRST_PSEUDO, HARD
from rtl.source import InputError, Source
from rtl.syntax.insns import has_handler
from rtl.text.edges import Edges
from rtl.text.files import read
from rtl.text.listing import show_function
from tests.paths import SAMPLES

AWKWARD = SAMPLES / "awkward.c"
EXCEPTIONS = ["-O2", "-fexceptions", "-fnon-call-exceptions"]

# As GCC 6 would print it, in cfglayout mode.
OLD = """;; Function f (f)
(note 1 0 2 2 [bb 2] NOTE_INSN_BASIC_BLOCK)
(insn 2 1 3 2 (set (reg:SI 40) (reg:SI 0 d0)) t.c:2 38 {*movsi_m68k} (nil))
(insn 3 2 4 2 (set (cc0) (compare (reg:SI 40) (const_int 0 [0]))) t.c:3 4 {*tstsi_internal} (nil))
(jump_insn 4 3 5 2 (set (pc) (if_then_else (eq (cc0) (const_int 0 [0])) (label_ref 7) (pc))) t.c:3 -1 (nil)
 -> 7)
(note 5 4 6 3 [bb 3] NOTE_INSN_BASIC_BLOCK)
(insn 6 5 7 3 (set (reg:SI 41) (reg:SI 40)) t.c:4 -1 (nil))
(code_label 7 6 8 4 2 "" [1 uses])
(note 8 7 9 4 [bb 4] NOTE_INSN_BASIC_BLOCK)
(insn 9 8 0 4 (use (reg/i:SI 0 d0)) t.c:5 -1 (nil))
"""


def functions(path):
    return read(load(str(path)))


def named(path, name):
    return next(function for function in functions(path) if function.header.split()[2] == name)


def insns(function):
    return [insn for block in function.blocks for insn in block.insns]


def shape(function):
    return [(len(block.insns), block.live_out, block.hard_only) for block in function.blocks], Edges(
        function
    ).between_blocks()


def check_read_whole(path):
    found = functions(path)
    assert len(found) == path.read_text().count("\n;; Function ")
    for function in found:
        assert [x.text for x in insns(function) if x.executed and not x.pattern and not has_handler(x)] == []
        [again] = read(Source(show_function(function)))
        assert shape(again) == shape(function)


@pytest.mark.parametrize(
    ("flags", "passes"),
    [
        (["-O2", "-g"], ["all"]),
        (["-O0"], gcc.PASSES),
        (["-O1", "-m68000"], gcc.PASSES),
        (["-O3", "-fpic", "-g"], gcc.PASSES),
        (["-Os", "-fdump-unnumbered"], gcc.PASSES),
        (EXCEPTIONS, [f"{name}-details" for name in (*gcc.PASSES, "cse1", "ira", "reload")]),
        (["-O2"], [f"{name}-blocks" for name in gcc.PASSES]),
    ],
    ids=" ".join,
)
def test_every_pass_and_flag(flags, passes):
    paths = gcc.dumps(AWKWARD, flags, passes)
    assert len(paths) >= 2
    for path in paths:
        check_read_whole(path)


def test_real_programs():
    for path in [*gcc.dumps(gcc.source("zlib/inftrees.c")), *gcc.torture_dumps(10)]:
        check_read_whole(path)


def live_out_by_gcc(text):
    """For each function, the registers that GCC prints as live after each basic block."""
    for function in text.split("\n;; Function ")[1:]:
        listed = re.findall(
            r"\[bb (\d+)\] NOTE_INSN_BASIC_BLOCK.*?\n;; lr  out \t([^\n]*)", function, re.DOTALL
        )
        yield {bb: {int(word) for word in live.split() if word.isdigit()} for bb, live in listed}


def live_out_by_us(function):
    live, number = {}, None
    for block in function.blocks:
        numbers = re.findall(r"\[bb (\d+)\]", "".join(x.text for x in block.insns if x.kind == "note"))
        number = numbers[0] if numbers else number
        live[number] = block.live_out
    return live


@pytest.mark.parametrize("name", ["dse1", "ud_dce", "rtl_dce"])
@pytest.mark.parametrize("flags", [["-O2", "-fpic"], EXCEPTIONS], ids=" ".join)
def test_all_that_gcc_finds_live_is_live(name, flags):
    [plain], [detailed] = (gcc.dumps(AWKWARD, flags, [name + more]) for more in ("", "-blocks-details"))
    for path in plain, detailed:
        for function, wanted in zip(functions(path), live_out_by_gcc(detailed.read_text()), strict=True):
            found = live_out_by_us(function)
            assert wanted
            assert {bb: live - found[bb] for bb, live in wanted.items() if live - found[bb]} == {}


def test_plain_loops_keep_no_more_pseudos_live_than_gcc_does():
    text = "int f(int *p, int n) { int t = 0; while (n--) if (*p++ > 3) t += n; return t; }"
    [plain], [detailed] = (
        gcc.dumps_of_text(text, passes=[name]) for name in ("ud_dce", "ud_dce-blocks-details")
    )
    [function], [wanted] = functions(plain), live_out_by_gcc(detailed.read_text())
    assert {bb: live - HARD for bb, live in live_out_by_us(function).items()} == {
        bb: live - HARD for bb, live in wanted.items()
    }


@pytest.mark.parametrize("name", ["returns_twice", "builtin_twice", "non_local"])
def test_a_call_that_may_come_back_elsewhere_is_alone_and_keeps_what_is_needed_there(name):
    [path] = gcc.dumps(AWKWARD, passes=["combine"])
    function = named(path, name)
    calling = [block for block in function.blocks if any(x.kind == "call_insn" for x in block.insns)]
    assert [sum(x.executed for x in block.insns) for block in calling] == [1] * len(calling)
    assert all(block.live_out >= HARD for block in calling)
    assert Edges(function).between_blocks()[function.blocks.index(calling[-1])][1:]


def test_register_facts():
    expand, combine, final = (named(path, "mixed").blocks[0] for path in gcc.dumps(AWKWARD))
    assert (expand.hard_only, combine.hard_only, final.hard_only) == (False, False, True)
    assert expand.live_out >= {14, 15, 24, 25}
    assert min(combine.pointers) >= FIRST_PSEUDO and combine.next_pseudo > max(combine.pointers)


def test_an_old_dump_may_fall_through_to_any_block():
    [function] = read(Source(OLD))
    assert all(x.pattern for x in insns(function) if x.executed)
    assert 40 in function.blocks[1].live_out


@pytest.mark.parametrize(
    "source", ["(frob:SI (reg:SI 40))", "(neg:HI (reg:SI 40))", "(neg:SI (reg:SI 40) 1)"]
)
def test_what_is_not_understood_passes_through(source):
    text = OLD.replace("(reg:SI 41) (reg:SI 40)", f"(reg:SI 41) {source}")
    [function] = read(Source(text))
    assert function.blocks[1].insns[1].pattern is None
    assert 40 in function.blocks[0].live_out
    assert show_function(function).split() == text.split()


def test_a_dump_that_is_cut_short_is_refused():
    for end in range(len(";; Function f"), len(OLD) - 1):
        with pytest.raises(InputError, match=r"cut short"):
            read(Source(OLD[:end]))


def test_slim_dumps_and_other_targets_are_named():
    for path in gcc.dumps(AWKWARD, passes=["expand-slim", "cse1-slim", "combine-slim", "final-slim"]):
        with pytest.raises(InputError, match="drop -slim"):
            functions(path)
    with pytest.raises(InputError, match="another target"):
        read(Source(OLD.replace("0 d0", "0 ax")))


SHIFTS = """
short plain(short a) { return a >> 13; }
extern volatile short port;
__attribute__((interrupt_handler)) void handler(void) { port >>= 13; }
long long pair(int a) { return a; }
char *pointer(char *p) { return p + 3; }
"""


@pytest.mark.parametrize(
    ("name", "prefix", "dead"),
    [
        ("plain", "", {1}),
        ("handler", "", set()),
        ("pair", "", set()),
        ("pointer", "", {1}),
        ("plain", 'register int shared asm("d1");', set()),
    ],
)
def test_the_convention_decides_what_is_live_at_a_return(name, prefix, dead):
    [path] = gcc.dumps_of_text(prefix + SHIFTS, ("-O2", "-m68000", "-fomit-frame-pointer"), ["final"])
    function = named(path, name)
    [again] = read(Source(show_function(function)))
    for each in function, again:
        assert HARD - each.blocks[0].live_out == dead
        assert HARD - access(next(x for x in insns(each) if x.kind == "jump_insn")).reads == dead


def test_without_a_summary_every_register_is_live_at_a_return():
    [function] = read(Source(OLD))
    assert function.blocks[-1].live_out >= HARD
