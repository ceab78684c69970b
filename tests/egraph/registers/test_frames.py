"""Saved registers, and what unwinders and debuggers are told of them."""

import re
import subprocess
from functools import cache
from pathlib import Path
from random import Random

import pytest

from egraph.registers.frame import fit_saves
from egraph.writer import fixed_stacks, written
from extract.target.cost import Goal
from judges.programs import unwinding
from judges.toolchain import gcc, objects
from tests.egraph.editing import edited, finished, made, prepared, scrambled
from tests.egraph.isolating import function

HERE = Path(__file__).parent
SCRATCH = {0, 1, 8, 9}


@cache
def compiled(*flags, name="frames.c"):
    return gcc.tool("gcc", "-S", "-O2", "-o", "-", *flags, HERE / name).encode()


def rewritten(text, cpu="68000", seed=1, pushes=True):
    listing, functions, target = prepared(text, cpu)
    random = Random(seed)
    pairs = [(x, finished(scrambled(x, random, pushes), target)) for x in functions.values()]
    return written(listing, pairs, target), pairs


def lines_after(text, edit, **options):
    listing, functions, target = prepared(text, **options)
    done = written(listing, [(functions["f"], finished(edit(functions["f"]), target))], target)
    assert not done.refused
    return [line.strip() for line in done.text.decode().splitlines()[3:]]


def putting(at, *lines, over=0):
    return lambda f: edited(f, 0, at, at + over, made(f.blocks[0].insns[at], *lines))


@pytest.mark.parametrize(
    "flags",
    [("-m68000", "-g", "-dP", "-dA"), ("-m68000", "-g", "-fno-omit-frame-pointer"), ("-m68020", "-Os", "-g")],
)
def test_the_frame_and_the_saved_registers_are_found_from_every_instruction(tmp_path, flags):
    cpu = flags[0][2:]
    done, pairs = rewritten(compiled(*flags), cpu)
    assert not done.refused
    assert sum(old.frame.saved != new.frame.saved for old, new in pairs) >= 7
    names = [old.name for old, _ in pairs]
    before, after = (unwinding.run(x, tmp_path, names, cpu) for x in (compiled(*flags), done.text))
    assert before.faults  # GCC does not describe its epilogues.
    assert (after.result, after.faults) == (before.result, [])
    assert after.judged > before.judged > 500


def output_of(text, folder, *flags):
    (folder / "a.s").write_bytes(text)
    gcc.tool("g++", "-static", *flags, "a.s", "-o", "a", cwd=folder)
    done = subprocess.run(
        ["qemu-m68k", "-cpu", "any" if flags else "m68040", "./a"], cwd=folder, capture_output=True
    )
    return done.returncode, done.stdout


def test_an_exception_and_a_backtrace_pass_through_changed_frames(tmp_path):
    text = compiled("-m68000", "-dP", "-dA", name="unwinding.cc")
    done, pairs = rewritten(text)
    assert not done.refused
    assert any(old.frame.saved != new.frame.saved for old, new in pairs if "plain" in old.name)
    assert b".cfi_escape 0x2e" in done.text
    assert output_of(done.text, tmp_path) == output_of(text, tmp_path)
    assert output_of(text, tmp_path)[0] == 0


def test_a_landing_pad_finds_sp_where_it_did():
    text = function(
        *(".cfi_startproc", ".cfi_lsda 0,.LLSDA0", "pea 1.w", ".cfi_def_cfa_offset 8\n.LEHB0:"),
        *(".cfi_escape 0x2e,0x4", "jsr g\n.LEHE0:", "addq.l #4,%sp", ".cfi_def_cfa_offset 4", "rts\n.L1:"),
        *("rts", ".cfi_endproc", ".section .gcc_except_table\n.LLSDA0:", ".long .L1"),
    )

    def deeper(f):
        like = f.blocks[0].insns[0]
        f = edited(f, 0, 2, 3, made(f.blocks[0].insns[2], "lea 204(%sp),%sp"))
        return edited(f, 0, 0, 0, made(like, "lea -200(%sp),%sp"))

    lines = lines_after(text, deeper)
    assert lines.index(".cfi_escape 0x2e,0xcc,0x1") < lines.index("jsr g") == lines.index(".LEHE0:") - 1


def test_unwinding_data_with_labels_keeps_the_stack_as_it_is(tmp_path):
    text = compiled("-m68000", "-g", "-fno-dwarf2-cfi-asm")
    listing, functions, target = prepared(text)
    assert fixed_stacks(listing, [*functions.values()], target).keys() == functions.keys()
    assert not any(x.unsaved for x in functions.values())
    assert "use of the stack" in rewritten(text)[0].refused["main"]
    done, _ = rewritten(text, pushes=False)
    before, after = (unwinding.run(x, tmp_path, functions) for x in (text, done.text))
    assert not done.refused and after.judged > before.judged
    assert after.result == before.result
    assert len(after.faults) == len(before.faults)  # Those of GCC's epilogues.


def test_a_rule_that_is_not_understood_leaves_the_function_alone():
    text = function(
        ".cfi_startproc", "move.l %d2,%d1", ".cfi_register 2,1", "moveq #1,%d0", "rts", ".cfi_endproc"
    )
    listing, functions, target = prepared(text)
    done = written(listing, [(functions["f"], putting(1, "moveq #0,%d1")(functions["f"]))], target)
    assert done.text == text.encode() and ".cfi_register on line 6" in done.refused["f"]


@pytest.mark.parametrize("debug", [("-gdwarf-5",), ("-gdwarf-4", "-dA"), ("-gdwarf-2",)])
def test_only_changed_functions_lose_their_variables_places(tmp_path, debug):
    listing, functions, target = prepared(compiled("-m68000", *debug))
    old = functions["array"]
    done = written(listing, [(old, finished(scrambled(old, Random(1)), target))], target)

    def places(text):
        (tmp_path / "a.s").write_bytes(text)
        gcc.tool("as", "a.s", "-o", "a.o", cwd=tmp_path)
        dump = subprocess.run(
            [gcc.PREFIX + "readelf", "-wioN", "a.o"], cwd=tmp_path, capture_output=True, text=True
        )
        parts = re.split(r"\n <1>|\nContents", dump.stdout)
        own = next(x for x in parts if re.search(r"DW_AT_name .*: array\n", x))
        located = r"DW_OP_(?:fbreg|b?reg)"
        return len(re.findall(located, own)), len(re.findall(located, dump.stdout)), dump.stderr

    before, after = places(compiled("-m68000", *debug)), places(done.text)
    assert before[0] and not after[0] and not done.refused
    assert after[1] < before[1] - before[0] and after[2].count("\n") <= before[2].count("\n")
    assert after[1] > 0


def test_split_debugging_information_keeps_no_place_at_all():
    text = compiled("-m68000", "-g", "-gsplit-dwarf", "-dA")
    listing, functions, target = prepared(text)
    old = functions["mix"]
    done = written(listing, [(old, putting(0, "nop")(old))], target)
    located = rb"DW_OP_(?:fbreg|b?reg)"
    assert re.search(located, text) and not re.search(located, done.text) and objects.object_code(done.text)


@pytest.mark.parametrize("debug", ["-g", "-gstabs"])
def test_each_instruction_has_the_line_of_its_origin(tmp_path, debug):
    listing, functions, target = prepared(compiled("-m68000", debug))
    old = functions["tail_call"]
    far = next(x for x in old.blocks[-1].insns if x.code)
    done = written(listing, [(old, edited(old, 0, 1, 1, made(far, "nop")))], target)

    def lines(text):
        (tmp_path / "a.s").write_bytes(text)
        gcc.tool("as", "a.s", "-o", "a.o", cwd=tmp_path)
        gcc.tool("ld", "-e", "main", "a.o", "-o", "a", cwd=tmp_path)
        code = gcc.tool("objdump", "--disassemble=tail_call", "--no-show-raw-insn", "a", cwd=tmp_path)
        addresses = re.findall(r"^ *(\w+):\t", code, re.MULTILINE)
        return re.findall(r"c:(\d+)", gcc.tool("addr2line", "-e", "a", *addresses, cwd=tmp_path))

    before, after = lines(compiled("-m68000", debug)), lines(done.text)
    wanted = before[
        sum(bool(x.instruction) for x in listing.statements[old.blocks[0].insns[0].origin : far.origin])
    ]
    assert wanted != before[1]
    assert after == [before[0], wanted, *before[1:]]


@pytest.mark.parametrize("end", ["trap #7", "jsr abort"])
def test_rules_are_written_past_an_end_that_seems_to_fall_through(end):
    text = function(
        *(".cfi_startproc", "tst.l %d0", "jeq 1f", "pea 1.w", ".cfi_def_cfa_offset 8", end),
        *("1:", ".cfi_def_cfa_offset 4", "rts", ".cfi_endproc"),
    )
    lines = lines_after(text, lambda f: edited(f, 1, 0, 0, made(f.blocks[1].insns[0], "pea 2.w")))
    assert lines[-6:] == [".cfi_def_cfa_offset 12", end, ".cfi_def_cfa_offset 4", "1:", "rts", ".cfi_endproc"]


def test_a_view_that_counted_on_an_instruction_is_reset():
    text = '\t.file 1 "a.c"\n' + function(".loc 1 1 view -0", "moveq #1,%d1", ".loc 1 2 view 0", "rts")
    listing, functions, target = prepared(text)
    done = written(listing, [(functions["f"], edited(functions["f"], 0, 0, 1))], target)
    assert b"moveq" not in done.text and objects.object_code(done.text)


SAVES = function("movem.l %d2-%d4,-(%sp)", "move.l 16(%sp),%d2", "moveq #1,%d3", "moveq #1,%d4")
SAVES += "\tmove.l %d2,%d0\n\tmovem.l (%sp)+,%d2-%d4\n\trts\n"


def test_idle_saves_go():
    assert lines_after(SAVES, lambda f: edited(f, 0, 2, 4)) == [
        *("move.l %d2,-(%sp)", "move.l 8(%sp),%d2", "move.l %d2,%d0", "move.l (%sp)+,%d2", "rts")
    ]
    assert lines_after(SAVES, putting(1, "move.l 16(%sp),%d0", over=4)) == ["move.l 4(%sp),%d0", "rts"]


def test_the_goal_chooses_between_moves_and_movem():
    def without_one(f):
        return edited(f, 0, 3, 4)

    assert lines_after(SAVES, without_one)[:2] == ["move.l %d3,-(%sp)", "move.l %d2,-(%sp)"]
    assert lines_after(SAVES, putting(2, "moveq #0,%d5"), goal=Goal.SIZE)[0] == "movem.l %d2-%d5,-(%sp)"


def test_coldfire_makes_room_apart_from_its_movem():
    text = function(
        *("lea -12(%sp),%sp", "movem.l %d2-%d4,(%sp)", "move.l 16(%sp),%d2", "moveq #1,%d3", "moveq #1,%d4"),
        *("pea 1.w", "jsr g", "movem.l 4(%sp),%d2-%d4", "lea 16(%sp),%sp", "rts"),
    )
    assert lines_after(text, putting(3, "moveq #0,%d5"), cpu="5475", goal=Goal.SIZE) == [
        *("lea -16(%sp),%sp", "movem.l %d2-%d5,(%sp)", "move.l 20(%sp),%d2", "moveq #0,%d5", "moveq #1,%d3"),
        *("moveq #1,%d4", "pea 1.w", "jsr g", "movem.l 4(%sp),%d2-%d5", "lea 20(%sp),%sp", "rts"),
    ]


@pytest.mark.parametrize("flags", [("-mcpu=5475",), ("-mcpu=5475", "-fno-omit-frame-pointer")])
def test_coldfire_programs_give_the_same_result(tmp_path, flags):
    start = b"\t.text\n\t.globl _start\n_start:\tjsr main\n\tmove.l %d0,-(%sp)\n\tjsr leave\n"
    start += b"leave:\tmoveq #4,%d0\n\tmoveq #1,%d1\n\tlea 4(%sp),%a0\n\tmove.l %a0,%d2\n\tmoveq #4,%d3\n"
    start += b"\ttrap #0\n\tmoveq #1,%d0\n\tmoveq #0,%d1\n\ttrap #0\n"  # Linux's write and exit.
    done, pairs = rewritten(compiled(*flags), "5475")
    assert not done.refused and sum(old.frame.saved != new.frame.saved for old, new in pairs) >= 7
    before, after = (
        output_of(x + start, tmp_path, flags[0], "-nostdlib") for x in (compiled(*flags), done.text)
    )
    assert before == after and len(before[1]) == 4


def test_saved_floats_move_with_the_frame():
    text = function(
        *(".cfi_startproc", "fmovem %fp2,-(%sp)", ".cfi_def_cfa_offset 16", ".cfi_offset 18, -16"),
        *("fmove.l 16(%sp),%fp2", "moveq #0,%d0", "fmovem (%sp)+,%fp2", "rts", ".cfi_endproc"),
    )
    lines = lines_after(text, putting(2, "moveq #0,%d2"), cpu="68040")
    assert {".cfi_offset 2, -8", ".cfi_offset 18, -20", "fmove.l 20(%sp),%fp2"} < set(lines)


def test_an_interrupt_handler_saves_scratch_registers_too():
    text = "|(insn 1 0 2 (set (reg:SI 0) (const_int 0)))\n\taddq.l #1,ticks\n\trte\n"
    f = prepared(function() + text)[1]["f"]
    assert f.unsaved == f.usable >= SCRATCH
    lines = lines_after(function() + text, putting(0, "moveq #0,%d0"))
    assert [x for x in lines if x[0] != "|"] == [
        *("move.l %d0,-(%sp)", "moveq #0,%d0", "addq.l #1,ticks", "move.l (%sp)+,%d0", "rte")
    ]


@pytest.mark.parametrize(
    "lines",
    [
        ("sub.l %d0,%sp", "add.l %d0,%sp", "rts"),
        ("\n#APP\n\tnop\n#NO_APP", "rts"),
        ("move.l #1f,label", "jsr g", "1: rts"),
        ("1: subq.l #1,count", "jne 1b", "rts"),
        ("subq.l #8,%sp", "pea (%sp)", "jsr g", "lea 12(%sp),%sp", "rts"),
        ("tst.l %d0", "jeq g", "rts"),
    ],
)
def test_no_new_register_where_the_frame_cannot_change(lines):
    f = prepared(function(*lines))[1]["f"]
    assert (f.usable, f.unsaved) == (SCRATCH, set())


def test_registers_that_are_not_the_functions_own_are_never_usable():
    others = function("move.l %a4,%d0", "lea (%pc,_GLOBAL_OFFSET_TABLE_@GOTPC),%a0", "rts", name="g")
    f = prepared(function("link.w %fp,#0", "moveq #1,%d0", "unlk %fp", "rts") + others, fixed={7})[1]["f"]
    assert f.usable == set(range(12)) - {7}


def test_without_a_convention_only_what_the_function_changes_is_usable():
    _, functions, target = prepared(SAVES, abi=False)
    assert (functions["f"].usable, functions["f"].unsaved) == ({0, 2, 3, 4}, set())
    assert not fit_saves(edited(functions["f"], 0, 2, 4), target)


def test_saves_that_a_callee_may_read_stay():
    text = gcc.tool("gcc", "-S", "-O2", "-m68000", "-dP", "-o", "-", "-DUNWIND_INIT", HERE / "frames.c")
    _, functions, target = prepared(text)
    assert len(functions["shows_all"].frame.saved) >= 10 and not fit_saves(functions["shows_all"], target)
    _, functions, target = prepared(function("move.l %d2,-(%sp)", "jsr g", "move.l (%sp)+,%d2", "rts"))
    assert not fit_saves(functions["f"], target) and not functions["f"].unsaved


def test_a_function_that_lacks_a_save_is_not_written():
    listing, functions, target = prepared(SAVES)
    done = written(listing, [(functions["f"], putting(2, "moveq #0,%d5")(functions["f"]))], target)
    assert done.text == SAVES.encode() and "no room" in done.refused["f"]
