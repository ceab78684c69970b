"""Rewritten blocks go back into a dump that is whole and true."""

from dataclasses import replace

import pytest

from judges.toolchain import gcc
from rtl.host.files import load
from rtl.source import Source
from rtl.syntax.insns import HEAD
from rtl.syntax.reader import parse_rtx
from rtl.text.files import read
from rtl.text.listing import show_function
from rtl.text.splice import splice
from rtl.text.typed import statement
from tests.paths import SAMPLES

DUMP = """;; Function f (f)
(note 1 0 2 2 [bb 2] NOTE_INSN_BASIC_BLOCK)
(insn 2 1 3 2 (set (reg:SI 40) (plus:SI (reg:SI 42) (const_int 1))) -1 (nil))
(debug_insn 3 2 4 2 (var_location:SI a (reg:SI 40)) "t.c":1:1 -1 (nil))
(insn 4 3 5 2 (set (reg:SI 41) (mem:SI (reg:SI 40))) -1 (expr_list:REG_DEAD (reg:SI 40) (nil)))
(note 5 4 6 3 [bb 3] NOTE_INSN_BASIC_BLOCK)
(debug_insn 6 5 7 3 (var_location:SI b (neg:SI (reg:SI 40))) -1 (nil))
(debug_insn 7 6 8 3 (var_location:SI c (reg:SI 41)) -1 (nil))
(insn 8 7 9 3 (set (reg/i:SI 0 %d0) (reg:SI 41)) 54 {*movsi}
     (expr_list:REG_EQUAL (mem:SI (reg:SI 40)) (expr_list:REG_DEAD (reg:SI 41) (nil))))
(insn 9 8 0 3 (use (reg/i:SI 0 %d0)) -1 (nil))
"""


def insns(function):
    return [insn for block in function.blocks for insn in block.insns]


def check_links(function):
    heads = [HEAD.match(insn.text) for insn in insns(function)]
    uids = [head[3] for head in heads]
    assert [head[4] for head in heads] == ["0", *uids[:-1]]
    assert [head[5] for head in heads] == [*uids[1:], "0"]
    assert set(uids) == {"#"} or len(set(uids)) == len(uids)


def test_what_spoke_of_a_deleted_register_is_dropped_everywhere():
    [function] = read(Source(DUMP))
    first, second = function.blocks
    load = statement(parse_rtx("(set (reg:SI 41) (mem:SI (pre_inc:SI (reg:SI 42))))"))
    spliced = splice(function, [replace(first, insns=(first.insns[0], first.insns[2], load)), second])
    text = show_function(spliced, [";; one", ";; two"])
    check_links(spliced)
    assert "(reg:SI 40)" not in text
    assert text.count("(clobber (const_int 0 [0]))") == 2
    for kept in [
        "(insn 10 3 5 2 (set",
        "REG_INC (reg:SI 42)",
        "c (reg:SI 41)",
        "{*movsi}",
        "REG_DEAD (reg:SI 41)",
    ]:
        assert kept in text
    assert [len(block.insns) for block in read(Source(text))[0].blocks] == [3, 5]


@pytest.mark.parametrize("flags", [["-O2", "-g", "-fexceptions"], ["-O2", "-fdump-unnumbered"]], ids=" ".join)
def test_a_function_with_every_insn_written_anew_reads_back(flags):
    def anew(insn):
        return replace(insn, text="", uid=None if insn.line % 2 else insn.uid) if insn.pattern else insn

    for path in gcc.dumps(SAMPLES / "awkward.c", flags):
        for function in read(load(str(path))):
            spliced = splice(function, [replace(b, insns=tuple(map(anew, b.insns))) for b in function.blocks])
            check_links(spliced)
            [again] = read(Source(show_function(spliced)))
            assert [(x.pattern, x.usage) for x in insns(again)] == [
                (x.pattern, x.usage) for x in insns(function)
            ]
            assert [b.live_out for b in again.blocks] == [b.live_out for b in function.blocks]
