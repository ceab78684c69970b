"""Files as people bring them, and the jobs in typed input."""

import io
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from judges.generators import generate
from judges.toolchain import gcc
from rtl.host import files
from rtl.program import Expression, Region
from rtl.registers import HARD
from rtl.source import InputError, Source
from rtl.text.chain import Chain
from rtl.text.files import read
from rtl.text.listing import show_block, show_function

TEXT = "; café\n(set (reg:SI 100)\n  (const_int -1))\n"


def jobs(text):
    return read(Source(text, "t.rtl"))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_endings(encoding, newline):
    data = TEXT.replace("\n", newline).replace(" ", "\N{NO-BREAK SPACE}").encode(encoding)
    assert files.decode(data).text == TEXT


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be", "latin-1"])
def test_a_terminals_colours_are_dropped(encoding):
    assert files.decode(f"\x1b[01;31m\x1b[K{TEXT}\x1b[m\x1b[K\n".encode(encoding)).text == TEXT + "\n"


@pytest.mark.parametrize("data", [b"\x7fELF\x01\x02\x01\0\0\0\0\0\0\0\0\0", "(pc)".encode("utf-16")[:-1]])
def test_what_is_not_text_is_refused(data):
    with pytest.raises(InputError, match=r"^t\.rtl: .*text"):
        files.decode(data, "t.rtl")


def test_a_missing_file_a_folder_and_a_huge_file_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 10)
    (tmp_path / "huge").write_text(TEXT)
    for name, cause in [("missing", "No such file"), (".", "Is a directory"), ("huge", "larger than")]:
        with pytest.raises(InputError, match=cause):
            files.load(str(tmp_path / name))


def test_a_dash_is_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(TEXT.encode())))
    assert files.load("-") == Source(TEXT, "<stdin>")


def test_expressions_closing_uses_and_jumps_end_blocks():
    read = jobs("""(set (reg:SI 100) (mem:SI (post_inc:SI (reg/f:SI 150))))
        (reg:HI 100)
        (set (reg:SI 101) (const_int 1)) (set (reg:SI 102) (const_int 2)) (use (reg:SI 102)) (use (reg:DI 0))
        (set (reg:SI 103) (const_int 1)) (set (pc) (label_ref 3))
        (set (reg:HI 1) (const_int 1))""")
    assert [type(job) for job in read] == [Region, Expression, Region, Region, Region]
    assert [job.source for job in read] == [f"t.rtl:{line}" for line in range(1, 6)]
    first, _, closed, jumping, hard = read
    assert (first.live_out, first.pointers, first.next_pseudo) == ({100, 150}, {150}, 151)
    assert (closed.live_out, len(closed.insns), len(closed.closing)) == ({102, 0, 1}, 2, 2)
    assert [insn.kind for insn in jumping.insns] == ["insn", "jump_insn"]
    assert (hard.hard_only, hard.live_out, first.hard_only) == (True, HARD, False)


def test_a_changed_stack_pointer_is_live_though_no_use_names_it():
    [block] = jobs("(set (mem:SI (pre_dec:SI (reg:SI 15))) (reg:SI 100)) (use (reg:SI 100))")
    assert block.live_out == {15, 100}


def test_a_pasted_insn_keeps_its_text_location_and_notes():
    text = """(insn/f:TI 7 6 8 2 (set (reg:SI 40 [ t ])
            (reg:SI 0 %d0)) "t.c":2:9 54 {*movsi_m68k}
         (expr_list:REG_DEAD (reg:SI 0 %d0)
            (int_list:REG_BR_PROB 5 (nil))))"""
    [block] = jobs(text)
    [insn] = block.insns
    assert (insn.uid, insn.flags, insn.location) == (7, "f", '"t.c":2:9')
    assert insn.notes == (("REG_DEAD", "(reg:SI 0 %d0)"), ("REG_BR_PROB", "5"))
    assert show_block(block) == [text]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("(set (reg:SI 100) (const_int 1))\n(use (reg:HI 100))", "t.rtl:2:6: pseudo 100 has mode HI"),
        ("(insn 1 0 0 (sett (pc) (pc)))", "t.rtl:1:14: unknown RTL code"),
        ("(insn 1 0 0 (use (pc))\n(insn 2 1 0 (use (pc)))", "t.rtl:1:1: this '.' is never closed"),
        ("(post_inc:SI (reg:SI 8))", "cannot stand on its own"),
        ("   73: %d0:SI=%d0:SI+0x3", "drop -slim"),
    ],
)
def test_bad_typed_input(text, message):
    with pytest.raises(InputError, match=message):
        jobs(text)


@given(st.integers(0, 1 << 32))
@settings(deadline=None, derandomize=True, max_examples=50)
def test_a_printed_block_reads_back(seed):
    block = generate.block(seed)
    [again] = jobs("\n".join(show_block(block)))
    assert [insn.pattern for insn in again.insns] == [insn.pattern for insn in block.insns]
    assert (again.live_out, again.closing) == (block.live_out, block.closing)


@given(st.data())
@settings(deadline=None, derandomize=True, max_examples=300)
def test_damaged_input_is_refused_or_prints_as_something_readable(data):
    [dump] = gcc.dumps_of_text(
        "int g(int); int f(int *p) { return *p ? g(p[1]) : 2; }", ["-O2", "-g"], ["final"]
    )
    text = data.draw(st.sampled_from([dump.read_text(), "\n".join(show_block(generate.block(1)))]))
    start = data.draw(st.integers(0, len(text)))
    junk = data.draw(st.text('()[]":/;#<> \n-0x9regSI', max_size=3))
    try:
        read = jobs(text[:start] + junk + text[start + data.draw(st.integers(0, 20)) :])
    except InputError as error:
        assert str(error).startswith(f"t.rtl:{error.line}:{error.column}: ")
        return
    for job in read:
        if not isinstance(job, Expression):
            assert jobs(show_function(job) if isinstance(job, Chain) else "\n".join(show_block(job)))
