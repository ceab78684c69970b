"""`egraph.verify` on files whose instructions are the same, and that differ in what stands round them."""

import re

import pytest

import egraph

MOTOROLA_MACRO = "m\tmacro; clr.w {}; endm\n{}\nf:\tnop; m; rts"
DIFFERENT = {
    "a second name moves": (
        ".globl f,g,h; f: [g: |]moveq #1,%d0; rts; h: [|g: ]moveq #2,%d0; rts",
        "g has moved",
    ),
    "a function becomes odd": ("s: .byte 1; [.even; |]f: rts", "odd address"),
    "code after a string becomes odd": ('f: bsr p; .ascii "abc"; [.even; |]rts', "odd address"),
    "a label passes its alignment": (
        "f: rts; .data; .byte 1; [.even; b:|b: .even; ] .word 2",
        "data has changed",
    ),
    "an end passes its alignment": (
        "f: lea .Lend,%a0; rts; .data; .byte 1; [.even; .Lend:|.Lend: .even]",
        "data has changed",
    ),
    "a length is taken later": (
        "f: move.w #n,%d0; rts; .data; a: .byte 1; [n = . - a; |]b: .byte 2[|; n = . - a]",
        "data has changed",
    ),
    "code parts two data": (
        "a: .word 1; [b: .word 2; |]f: move.l a,%d0; rts[|; b: .word 2]",
        "data has changed",
    ),
    "code changes its section": ('[.text|.section .init,"ax"]; f: rts', "has moved from the section"),
    "a section changes its flags": ('f: rts; .section .x,"a[w|]"; a: .word 1', "data has changed"),
    "data leaves chip memory": ("f:\trts; data[_c|]\na:\tdc.w $1", "data has changed"),
    "a section leaves chip memory": ("f:\trts; section x,data[_c|]\na:\tdc.w $1", "data has changed"),
    "a section is named like one for tools": ("f: rts; .section .notes; a: .word [1|2]", "byte 1"),
    "spaces in a macro's string": ('.macro m s; .ascii "\\s"; .endm; f: m "a [ |]b"; rts', "calls a macro"),
    "spaces in a conditional string": (
        'f: rts; .data; .if X; a: .ascii "a [ |]b"; .endif',
        "data has changed",
    ),
    "a definition passes a macro's call": (
        ".macro m; moveq #N,%d0; .endm; N=1; [|N=2; ]f: nop; m; rts; [N=2; |]g: nop; m; rts",
        "other definitions",
    ),
    "a macro's field moves": (
        MOTOROLA_MACRO.format("b(a0)", "a\trs.w [1|2]\nb\trs.w 1"),
        "may use has changed",
    ),
    "a macro's register changes": (MOTOROLA_MACRO.format("r", "r\tequr d[1|2]"), "may use has changed"),
    "an exported field moves": ("\txdef b\na\trs.w [1|2]\nb\trs.w 1\nf:\trts", "declarations"),
    "a binary is included from elsewhere": ('N=[1|2]; f: rts; .data; a: .incbin "x",N', "declarations"),
    "code runs into other code": (
        ".globl f,g,h; f: nop; .size f,.-f; .balign 4; [g: rts; |]h: moveq #1,%d0; rts[|; g: rts]",
        "runs off its end",
    ),
    "an include passes data": (
        'f: rts; .data; a: .word 1; [.include "x"; |]b: .word 2[|; .include "x"]',
        "data has changed",
    ),
    "a macro's data passes other data": (
        ".macro d; .word 3; .endm; f: rts; .data; a: .word 1; [d; |].word 2[|; d]",
        "data has changed",
    ),
    "code moves to another origin": (".org 0; [f|g]: rts; .org 8; [g|f]: rts", "another `org`"),
    "a jump for others to index shrinks": (
        ".globl f; f: bra.[w|s] a; bra.w b; a: rts; b: nop; rts",
        "another shape",
    ),
}
ALIKE = {
    "a loop's label is renamed": "f: [loop|again]: dbra %d0,[loop|again]; rts",
    "functions change places": ".globl f,g; [f: rts; |].align 2; g: moveq #1,%d0; rts[|; .align 2; f: rts]",
    "a function gets a section of its own": '[.text|.section .text.f,"ax",@progbits]; .align 2; f: rts',
    "an alignment that was needless goes": "s: .word 1; [.even; |]f: rts",
    "a macro's call is spaced anew": ".macro m a; .endm; f: nop; m[ |\t\t]1; rts",
    "a declaration lacks its name": ".comm; f: [|nop; ]rts",
}


def verify(text):
    """`[a|b]` is `a` in the old file, and `b` in the new."""
    old, new = (
        re.sub(r"\[(.*?)\|(.*?)\]", side, text).replace("; ", "\n\t") + "\n" for side in (r"\1", r"\2")
    )
    return egraph.verify(old, new, cpu="68000")


@pytest.mark.parametrize(("text", "words"), DIFFERENT.values(), ids=DIFFERENT)
def test_what_may_change_the_program_is_not_proved(text, words):
    assert any(words in each.reason for each in verify(text) if each.verdict != "proved")


@pytest.mark.parametrize("text", ALIKE.values(), ids=ALIKE)
def test_what_cannot_is_proved(text):
    assert {each.verdict for each in verify(text)} == {"proved"}


@pytest.mark.parametrize(("declaration", "is_proved"), [(".globl", True), (".weak", False)])
def test_a_weak_label_may_lie_anywhere(declaration, is_proved):
    text = f"{declaration} b; .globl f; f: lea {{}},%a0; rts; .data; a: .long 1; b: .long 2\n"
    [found] = egraph.verify(text.format("b"), text.format("a+4"))
    assert (found.verdict == "proved") == is_proved
