"""Changed functions, written back into their file."""

from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from egraph.writer import Origin, written
from judges.toolchain import objects
from rtl.asm.hints import read_hints
from rtl.asm.lift import lift
from rtl.asm.syntax import read_assembly
from tests.egraph.editing import edited, finished, made, prepared, scrambled
from tests.paths import SAMPLES

SKIP = ("tst.w %d1", "jeq 1f", "swap %d1", "1:")


def write(text, *lines, block=0, at=0, over=0, name="f", **options):
    listing, functions, target = prepared(text, abi=False, **options)
    old = functions[name]
    like = (old.blocks[block].insns or old.blocks[block - 1].insns)[: at + 1][-1]
    new = edited(old, block, at, at + over, *[made(like, *lines)] * bool(lines))
    return written(listing, [(old, finished(new, target))], target)


@pytest.mark.parametrize("name", ["gnu.s", "motorola.asm"])
def test_a_function_that_did_not_change_keeps_its_bytes(name):
    data = (SAMPLES / name).read_bytes()
    listing, functions, target = prepared(data, path=name)
    done = written(listing, [(x, finished(x, target)) for x in functions.values()], target)
    assert functions and (done.text, done.refused) == (data, {})


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (
            "#NO_APP\nf:\n\tclr.l (%a0)\n\trts\n",
            "#NO_APP\nf:\n\ttst.w %d1\n\tjeq 7001f\n\tswap %d1\n7001:\n\trts\n",
        ),
        (
            "\t.globl f\nf:\tclrl a0@(4) | why\n\tbra g",
            "\t.globl f\nf:\n\ttstw d1\n\tbeqs 7001f\n\tswap d1\n7001:\n\t| why\n\tbra g",
        ),
        (
            "; caf\xe9\r\nf\tclr.l\t$4(a0)\twhy\r\n.eg1\trts\r\n",
            "; caf\xe9\r\nf\r\n"
            "\ttst.w\td1\r\n\tbeq.s\t.eg2\r\n\tswap\td1\r\n.eg2:\r\n\t; why\r\n.eg1\trts\r\n",
        ),
        (
            "f: clr.l (%a0); nop /* 7001\n */ ; rts\n",
            "f:\n\ttst.w %d1\n\tjeq 7002f\n\tswap %d1\n7002:\n\tnop /* 7001\n */ ; rts\n",
        ),
    ],
)
def test_new_code_is_in_the_files_own_syntax(before, after):
    assert write(before.encode("latin-1"), *SKIP, over=1).text.decode("latin-1") == after


def test_new_labels_do_not_catch_the_users_branches():
    text = "f:\n#APP\n\tjne 1f\n#NO_APP\n\tclr.l (%a0)\n\tclr.l (%a1)\n#APP\n1:\n#NO_APP\n\trts\n"
    done = write(text, *SKIP, at=2)
    assert done.text.count(b"\n1:") == 1 and b"7001:" in done.text and objects.object_code(done.text)


def test_an_address_in_gccs_comments_does_not_decide_our_labels():
    assert b"7001:" in write("f:\n\tclr.l (%a0) | 0x7fa7001c\n\trts\n", *SKIP).text


def test_new_code_stays_outside_inline_assembly():
    text = (
        "f:\n\tnop\n#APP\n\ttrap #1\n\t.pushsection .data\n\t.long 1\n\t.popsection\n.LVL1:\n#NO_APP\n\trts\n"
    )
    assert b"#NO_APP\n\tswap %d1\n\trts" in write(text, "swap %d1", at=2).text
    assert b"\tnop\n\tswap %d1\n#APP" in write(text, "swap %d1", at=1).text
    assert "inline" in write("f:\n#APP\n\tnop\n\tnop\n#NO_APP\n\trts\n", "swap %d1", at=1).refused["f"]


def test_code_for_an_edge_goes_before_the_next_label():
    text = "f:\n\ttst.l %d0\n\tjeq .L3\n.LVL1:\n.L2:\n\tnop\n\tjra .L2\n.L3:\n\trts\n"
    assert b"jeq .L3\n.LVL1:\n\tswap %d1\n.L2:" in write(text, "swap %d1", block=1).text


def test_a_new_call_stays_in_its_range_of_the_call_site_table():
    text = "f:\n\tnop\n.LEHB0:\n\tjsr (%a2)\n.LEHE0:\n\tnop\n\trts\n"
    listing, functions, target = prepared(text)
    _, call, last, _ = functions["f"].blocks[0].insns
    new = edited(functions["f"], 0, 1, 3, made(last, "swap %d1"), made(call, "jsr g"))
    assert b".LEHB0:\n\tjsr g\n.LEHE0:" in written(listing, [(functions["f"], new)], target).text


def test_a_moved_instruction_is_written_anew_and_its_origin_is_known():
    listing, functions, target = prepared("f:\n\tmoveq #1,%d0\n\tmoveq #2,%d1\n\tnop\n\trts\n")
    old = functions["f"]
    first, second, third, _ = old.blocks[0].insns
    done = written(listing, [(old, edited(old, 0, 0, 3, third, first, second))], target)
    assert done.text == b"f:\n\tnop\n\tmoveq #1,%d0\n\tmoveq #2,%d1\n\trts\n"
    assert done.origins == {n + 2: Origin("f", 0, n, kept) for n, kept in enumerate([None, 1, 2, 4])}


def test_no_hint_passes_to_new_code():
    hint = "|(insn {} 0 0 (set (mem:SI (reg:SI 8)) (const_int 0)))\n\tclr.l (%a0)\t| 5\t[c=4]  *movsi\n"
    done = write(
        "f:\n" + hint.format(5) + hint.format(6) + hint.format(7) + "\trts\n", "not.l (%a0)", at=1, over=1
    )
    listing = read_assembly(done.text)
    uids = {
        listing.statements[at].instruction.mnemonic + str(x.uid)
        for at, x in read_hints(listing).insns.items()
    }
    assert uids == {"clr5", "clr7", "rts7"} and b"insn 6" not in done.text


def nops(count):
    return "\tnop\n" * count


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("f:\tbne.s 1f\n" + nops(62) + "1:\trts\n", b"bne.w 1f"),
        ("f:\tbne.s 1f\n" + nops(62) + "1:\tjra g\n", b"jne 1f"),
        ("f:\tbne.s 1f\n" + nops(60) + "1:\trts\n", b"bne.s 1f"),
        ("\t.macro m\n\tnop\n\t.endm\nf:\tbne.s 1f\n\tnop\n\tm\n1:\trts\n", b"bne.w 1f"),
        ("m\tmacro\n\tnop\n\tendm\nf\tbne.s .a\n\tnop\n\tm\n.a\trts\n", b"bne.w .a"),
        ("; x\nf\tbne.s .a\n" + nops(62) + ".a\trts\n", b"bne.w .a"),
    ],
)
def test_a_branch_that_no_longer_reaches_is_lengthened(text, wanted):
    done = write(text, "move.l #100000,%d1", block=1)
    assert wanted in done.text and not done.refused
    assert text[0] in ";m" or objects.object_code(done.text)


def test_gnu_as_lengthens_a_dbra_itself():
    text = "f:\n1:\tnop\n\tnop\n\t.skip 32760\n\tdbra %d0,1b\n\trts\n"
    done = write(text, "move.l #100000,%d1", at=1)
    assert not done.refused and objects.object_code(done.text, ["-m68000"])


def test_a_short_branch_does_not_go_to_the_next_instruction():
    assert objects.object_code(write("f:\tbne.s 1f\n\tnop\n1:\trts\n", block=1, over=1).text)


@pytest.mark.parametrize(
    "text",
    [
        "\t.globl f,g,h\ng:\tbsr.s h\n\trts\nf:\n" + nops(60) + "\trts\nh:\trts\n",
        "f:\tmove.b table(%pc,%d0.w),%d0\n" + nops(60) + "\trts\ntable:\t.byte 1,2\n",
        "\t.globl f\ng:\tlea table(%pc),%a0\n\trts\nf:\tnop\n\trts\n\t.skip 32758\ntable:\t.word 1\n",
        "f:\n1:\tnop\n\tnop\n\t.skip 32760\n2:\trts\n\t.section .rodata\n\t.word 2b-1b\n",
        "\t.macro m\n\tnop\n\t.endm\nf:\tmove.b table(%pc,%d0.w),%d0\n\tnop\n\tm\n\trts\ntable:\t.byte 1\n",
    ],
)
def test_a_function_that_puts_something_else_out_of_reach_stays_as_it_was(text):
    assert objects.object_code(text.encode(), ["-m68000"])
    done = write(text, "move.l #100000,%d1", at=1)
    assert done.text == text.encode() and "would not fit" in done.refused["f"]
    assert not write(text, at=1, over=1).refused


def test_branches_in_a_table_keep_their_size():
    text = "f:\tjmp 1f(%pc,%d0.w)\n1:\tbra.s 2f\n\tbra.s 3f\n2:\n" + nops(62) + "\trts\n3:\trts\n"
    assert "would not fit" in write(text, "swap %d1", block=3).refused["f"]
    assert "table" in write(text, "swap %d1", block=1).refused["f"]


LINES = [
    "moveq #1,%d0",
    "add.l %d0,%d1",
    "move.l %d1,(%a0)+",
    "tst.l %d1\n\tbne.s 1f",
    "1:",
    "nop; swap %d0",
    "| c",
]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from(LINES), max_size=40), st.sampled_from(["\n", "\r\n"]), st.integers(0, 99))
def test_the_text_reads_back_as_the_function_that_was_written(lines, ending, seed):
    text = "".join(f"\t{line}\n" for line in [".globl f\nf:", *lines, "nop\n1:", "rts"]).replace("\n", ending)
    listing, functions, target = prepared(text)
    new = finished(scrambled(functions["f"], Random(seed)), target)
    done = written(listing, [(functions["f"], new)], target)

    def shape(x):
        return x.mnemonic if x.mnemonic[0] == "b" else x

    wanted = [shape(x.instruction) for insn in new.insns() for x in insn.code if x.instruction]
    again = read_assembly(done.text)
    assert [shape(x.instruction) for x in again.statements if x.instruction] == wanted
    assert done.text.count(b"\r") == done.text.count(b"\n") * (ending != "\n")
    assert [x.name for x in lift(again, "68000")] == ["f"]
