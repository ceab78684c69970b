"""GCC's compact form, in the body of an `__RTL` function or pasted."""

import re

import pytest

from judges.toolchain import gcc
from rtl.expr import register_numbers
from rtl.source import InputError, Source
from rtl.syntax.printer import show
from rtl.text.edges import Edges
from rtl.text.files import read
from rtl.text.listing import show_function

C = """/* Halves its argument, unless that is zero. */
int __RTL (startwith ("vregs")) half (void)
{
(function "half"
  (insn-chain
    (cnote 1 NOTE_INSN_DELETED)
    (block 2
      (edge-from entry (flags "FALLTHRU"))
      (cnote 2 [bb 2] NOTE_INSN_BASIC_BLOCK)
      (cinsn 3 (set (reg:SI <0>) (reg:SI %d1)) "t.c":2
        (expr_list:REG_DEAD (reg:SI %d1)))
      (cinsn 4 (set (reg:SI <1>) (reg:SI <0>)))
      (cjump_insn 5 (set (pc) (if_then_else (eq (reg:SI <1>) (const_int 0)) (label_ref 8) (pc))))
      (edge-to 3 (flags "FALLTHRU"))
      (edge-to 4)
    ) ;; block 2
    (block 3
      (edge-from 2 (flags "FALLTHRU"))
      (cnote 6 [bb 3] NOTE_INSN_BASIC_BLOCK)
      (cinsn 7 (set (reg:SI <0>) (ashiftrt:SI (reg:SI <0>) (const_int 1))))
      (edge-to 4 (flags "FALLTHRU"))
    )
    (block 4
      (edge-from 2)
      (edge-from 3 (flags "FALLTHRU"))
      (clabel 8 2)
      (cnote 9 [bb 4] NOTE_INSN_BASIC_BLOCK)
      (cinsn 10 (set (reg/i:SI %d0) (reg:SI <0>)))
      (cinsn 11 (use (reg/i:SI %d0)))
      (edge-to exit (flags "FALLTHRU"))
    )
  )
  (crtl (return_rtx (reg/i:SI %d0)))
)
}
"""


def outline(function):
    return Edges(function).between_blocks(), [
        ([(x.kind, x.uid, x.pattern and show(x.pattern)) for x in block.insns], block.live_out)
        for block in function.blocks
    ]


@pytest.mark.parametrize("text", [C, re.sub(r".*NOTE_INSN_BASIC_BLOCK.*", "", C)], ids=["notes", "no notes"])
def test_a_function_has_its_edges_and_liveness(text):
    [function] = read(Source(text))
    assert Edges(function).between_blocks() == {0: (1, 2), 1: (2,), 2: ()}
    assert [{n for n in block.live_out if n > 30} for block in function.blocks] == [{31}, {31}, set()]
    assert show(function.blocks[0].insns[3].pattern) == "(set (reg:SI <1>) (reg:SI <0>))"


def test_pseudos_have_the_numbers_that_gcc_gives_them():
    [theirs] = read(Source(gcc.dumps_of_text(C, ["-O2"], ["vregs"])[0].read_text()))
    [ours] = read(Source(C))
    a, b = ([x.pattern for block in f.blocks for x in block.insns if x.pattern] for f in (theirs, ours))
    assert [*map(register_numbers, a)] == [*map(register_numbers, b)]


def test_it_is_printed_as_a_dump_of_the_same_function():
    [function] = read(Source(C))
    [again] = read(Source(show_function(function)))
    assert outline(again) == outline(function)


def test_each_function_of_a_file_is_read():
    assert [f.header.split()[2] for f in read(Source(C + C.replace("half", "other")))] == ["half", "other"]


def test_blocks_without_their_function_are_pasted_insns():
    blocks = read(Source(C[C.index("(block 2") : C.index("(block 4")]))
    assert [block.live_out for block in blocks] == [{31, 32}, {31}]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("%d1))", "di))", r"t.c:10:\d+: the m68k has no register di"),
        ("(ashiftrt:SI", "(ashiftrt", r"t.c:20:\d+: ashiftrt needs a mode"),
        ("\n}\n", "\n}\n(set (reg:SI 1) (reg:SI 2))", "t.c:36:1: this RTL is outside"),
        ("(cinsn 4", "(cisnn 4", "t.c:12:7: expected an insn"),
        ("\n)\n}\n", "", "t.c:4:1: this '.' is never closed"),
    ],
)
def test_a_fault_has_its_place_in_the_c_file(old, new, message):
    with pytest.raises(InputError, match=message):
        read(Source(C.replace(old, new), "t.c"))
