"""Assembly is read as its assembler reads it, and written back as it was."""

import codecs
import re
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from judges.toolchain import assembler, gcc, objects
from rtl.asm.syntax import read_assembly, read_instruction, reader
from rtl.asm.syntax.dialect import MOTOROLA
from rtl.asm.write import encoded, rewritten, show_instruction
from rtl.expr import Rtx, const_int
from rtl.instruction import Immediate, Index, Instruction, Memory, Register
from rtl.source import InputError
from rtl.statement import HERE, Dialect, Opaque
from tests.paths import SAMPLES

GNU_FILE, MOTOROLA_FILE = SAMPLES / "gnu.s", SAMPLES / "motorola.asm"
AWKWARD = SAMPLES / "awkward.c"
BARE = Dialect(prefix="", bare_registers=True)


def read(text, path="t.s", syntax=None):
    return read_assembly(text.encode(), path, syntax)


def shown(listing):
    """Each instruction that is understood."""
    return [
        show_instruction(x.instruction, BARE) for x in listing.statements if x.instruction and not x.opaque
    ]


def printed_anew(listing, **dialect):
    changes = {
        at: [x.instruction] for at, x in enumerate(listing.statements) if x.instruction and not x.opaque
    }
    return rewritten(replace(listing, dialect=replace(listing.dialect, **dialect)), changes)


@pytest.mark.parametrize("mit", [False, True])
def test_every_instruction_assembles_the_same_when_printed_anew(mit):
    lines = assembler.accepted(list(assembler.instructions()), "68020")
    data = "".join(f"\t{line}\n" for line in lines).encode()
    listing = read_assembly(data)
    assert len(shown(listing)) > 3000
    assert all(re.fullmatch(r"subq?.b #3,%a.", each.opaque) for each in listing.statements if each.opaque)
    anew = printed_anew(listing, mit=mit)
    assert objects.object_code(anew) == objects.object_code(data)
    assert shown(read_assembly(anew)) == shown(listing)


@pytest.mark.parametrize("flags", ["-O2 -m68000", "-Os -m68020 -fPIC -dP -dA", "-O2 -mcpu=5475 -fpic"])
def test_gccs_output_assembles_the_same_when_printed_anew(flags):
    data = gcc.tool("gcc", "-w", "-S", *flags.split(), AWKWARD, "-o-").encode()
    listing, cpu = read_assembly(data), flags.split()[1:2]
    assert {each.reason for each in listing.statements} <= {None, Opaque.INLINE}
    assert encoded(listing) == data != printed_anew(listing)
    assert objects.object_code(printed_anew(listing), cpu) == objects.object_code(data, cpu)


def test_spellings_assemble_the_same_when_printed_anew():
    lines = b"""
    addi.l #1,%d0; adda.w #1,%a0; add #1,%a0; move.l #0xffffffff,%d0; move.l 0(%a0),%d0; move.l 0.w(%a0),%d0
    move.l (4).w,%d0; move.l 0x8000.w,%d0; move.l 4:l,%d0; move.l (%d0,%a0),%d0; move.l (%a1,%a0),%d0
    move.l (%a1.l,%a0),%d0; move.l @(4,%d0),%d0; move.l (%a0,%d0),%d0; btst #1,4(%pc); cmp.l #1,4(%pc,%d0.w)
    movem.l 4(%pc),%d0; mulu.l 4(%pc),%d0; divsl %d0,%d1; divsl.l %d0,%d1; divsll %d0,%d1,%d2
    divsl %d0,%d1,%d2; movep.w %d0,0(%a0)
    extbw %d0; extbl %d0; extwl %d0; ext %d0; lsl (%a0); and #1,%ccr; or #1,%sr; move %usp,%a0; movec %vbr,%d0
    movem %a6-%d0,(%a0); movem #3,-(%sp); movem (%sp)+,#3; fmovem #4,-(%sp); fmovem (%sp)+,#4
    link %a6,#-40000
    fmovem.l %fpcr/%fpsr,(%a0); fmove.d #0r-1.5e3,%fp0; fmove.d #0xbff8000000000000,%fp0; fjeq .; fbeq .
    bhs .; bccs .; blss .; jbra .; jra (%a0); jbsr (%a0); dbra %d0,.; trapne.w #1
    st.b %d0; cmp.l (%a0)+,(%a1)+
    bfextu %a0@,&1,%d2,%d0; bfins %d0,(%a0){#1:#2}; cas2 %d0:%d2,%d3:%d4,(%d0):(%a1); fsincos.x %fp0,%fp1:%fp2
    move.l x@GOT.w(%a5),%d0; lea (%pc,_GLOBAL_OFFSET_TABLE_@GOTPC),%a5; move.l "a b"+4,%d0; movq #'a,%d0
    """
    listing = read_assembly(lines)
    assert not any(each.opaque for each in listing.statements)
    assert objects.object_code(printed_anew(listing)) == objects.object_code(lines)


def expressions(numbers, operators):
    return st.recursive(
        st.sampled_from(numbers),
        lambda inner: (
            st.tuples(inner, st.sampled_from(operators.split()), inner).map("".join)
            | inner.map("({})".format)
            | inner.map("(-{})".format)
            | inner.map("~{}".format)
        ),
        max_leaves=6,
    )


@settings(derandomize=True, max_examples=8, deadline=None)
@given(
    st.lists(
        expressions(
            ["1", "3", "010", "0x1f", "0b101", "'a'", "0x80000000"], "+ - * / % << >> & | ^ ! < == && ||"
        ),
        min_size=40,
        max_size=40,
    )
)
def test_expressions_have_the_assemblers_values(texts):
    pairs = []
    for text in texts:
        try:
            (value,) = read(f".quad {text}", syntax="bitwise-or").statements[0].directive.values
        except InputError as error:
            assert error.cause == "division by zero"
        else:
            pairs += [(f"({text})&0xffffffff", value.number & 0xFFFFFFFF)] if value else []
    theirs, ours = ("".join(f".long {pair[side]}\n" for pair in pairs).encode() for side in (0, 1))
    assert objects.object_code(theirs, ["--bitwise-or"]) == objects.object_code(ours)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2*3&1", 2),
        ("1+2<<3", 17),
        ("6|1&2", 6),
        ("6~3", 5),
        ("4!1*2", 10),
        ("010+@10+%10+$10", 36),
        ("'a''b'", 0x612762),
        ("$ffffffff/2", 0),
        ("-7//2", -1),
        ("1=1", -1),
        ("1&&2", -1),
    ],
)
def test_motorolas_expressions_have_vasms_values(text, value):
    assert read_instruction(f"move.l #{text},a0", MOTOROLA).operands[0] == Immediate(const_int(value))


def test_a_file_in_motorolas_syntax():
    listing = read_assembly(MOTOROLA_FILE.read_bytes(), "t.s")
    assert listing.dialect == MOTOROLA
    assert shown(listing) == [
        *("movem.l d2-d4/a2,-(sp)", "moveq #1,d7", "move.l 8(a0),a0", "move.w 2(a0,d0.w),14676352"),
        *("cmp.l #1094402592,(a1)+", "dbf d7,main\\.loop", "jra .+4", "rts"),
        *("lsl.w #1,d0", "bcc.s second\\.loop", "rts"),
    ]
    assert [(x.opaque, x.reason) for x in listing.statements if x.reason == Opaque.MACRO] == [
        ("wait\t2", "macro")
    ]
    looks = [x.instruction.mnemonic for x in listing.statements if x.reason == Opaque.CONDITIONAL]
    assert looks == ["nop", "illegal"]
    words = next(x.directive for x in listing.statements if "table" in x.labels)
    assert (words.name, words.values[0].code, words.values[1]) == (".word", "minus", const_int(2))
    assert shown(read_assembly(printed_anew(listing))) == shown(listing)


def test_a_file_in_gnus_syntax():
    listing = read_assembly(data := GNU_FILE.read_bytes())
    assert shown(listing)[:5] == [
        *("link.w a6,#-14", "moveq #1,d0", "addq.l #2,d0", "addi.l #6,d0", "move.w 6(a0),6"),
    ]
    assert {"dbf d0,1\\1", "jeq 1\\2", "move.w #124,12582916"} < set(shown(listing))
    assert [x.opaque for x in listing.statements if x.reason == Opaque.CONDITIONAL] == [
        "nop",
        "this is never read",
    ]
    data = data.replace(b"LATE(%a0),LATE", b"6(%a0),6")
    assert objects.object_code(printed_anew(read_assembly(data))) == objects.object_code(data)


def test_a_distance_from_the_pc_becomes_an_address():
    place = Memory(None, Rtx("plus", "SI", (HERE, const_int(4))), Index(0, "w"), pc_relative=True)
    assert read_instruction("jmp %pc@(2,%d0:w)") == Instruction("jmp", "", (place,))
    assert read_instruction("btst #1,0(pc,d0.w)").operands[1] == place


def test_a_short_address_is_signed():
    assert read_instruction("tst.b $8240.w", MOTOROLA) == read_instruction("tst.b 0xffff8240.w")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('f:\tmove.l %d0,a0\n\t.ident\t"GCC: 12"\n', {"prefix": "%", "bare_registers": False}),
        ("#NO_APP\nf:\tjra a0\n", {"bare_registers": False}),
        ("#NO_APP\n\t.globl _f\n_f:\tmove.l d0,d1\n", {"bare_registers": True, "underscore": True}),
        ("\tmove.l %d0,(a0)+\n", {"bare_registers": True}),
        ("\tlea a1,%a0\n", {"bare_registers": None}),
        ("\tmovel a0@(4),d0\n", {"syntax": "gnu", "prefix": "", "mit": True}),
        ("\tmove.w #(A|B),%d0\n\t.long A|B\n", {"bitwise_or": True}),
        ("\tmove.w %d0,%d1 | A\n\t.long A|B\n", {"bitwise_or": False}),
        ('#include "a.h"\n\tmove.w d0,d1 // why\n', {"syntax": "gnu", "cpp": True}),
        ("# if only\n\tmove.w %d0,%d1\n", {"cpp": False}),
        ("\tmove.w d0,d1 ; keep it\n", {"syntax": "motorola", "certain": True}),
        ("\tmove.w #$10,d1\n", {"syntax": "motorola"}),
        ("loop\tdbf d0,loop\n", {"syntax": "motorola"}),
        ("f:\n.a:\tbra .a\ng:\n.a:\tbra .a\n", {"syntax": "motorola"}),
        ("move.w d0,d1\nrts\n", {"syntax": "gnu", "certain": True}),
        ("f:\tmove.w d0,d1\n\trts\n", {"certain": False}),
    ],
)
def test_the_text_tells_the_dialect(text, expected):
    dialect = read(text).dialect
    assert {name: getattr(dialect, name) for name in expected} == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("f:\tmove.l (a0,d0),d1", "syntax differ"),
        ("f:\tmove.l #2*3&1,d1", "syntax differ"),
        ("f:\tnop; rts", "`;` may start"),
        ("\tmove.w %d0,A|B", "`|` may start"),
        ("\tmove.l d0,%d1", "a register or a symbol"),
        ("; x\n\tmove.l 4(pc),d0", "address or a distance"),
        ("; x\n\tmove.l $fffe(a0),d0", "negative"),
        ("; x\n\tmove.l d0,x + 2", "follows the space"),
        ("x equ 4 * 2\n\tmoveq #x,d0", "depends on"),
        ("\trsreset\na rs.b 1\nb rs.w 1\n\tmoveq #b,d0", "only the assembler"),
        (".if A\nx = 1\n.else\nx = 2\n.endif\n\tmoveq #x,%d0", "depends on a condition"),
        ("x = 1\n.macro m\nx = 2\n.endm\nm\n\tmoveq #x,%d0", "a macro"),
        ("1:\n.macro m\n1:\n.endm\nm\n\tjra 1b", "which label"),
        ("1:\n.if A\n1:\n.endif\n\tjra 1b", "which label"),
        ("#define F(x) x\n\tmove.l F(%d0),%d1", "F is a macro"),
        ("#define rts jra leave\n\trts", "rts is a macro"),
        ("\tmoveq #x,%d0\nx = 1\nx = 2", "several values"),
        ("a = b\nb = a\n\tmoveq #a,%d0", "the value of a"),
        ('.include "a.i"\n\tfunc f', "unknown instruction"),
        ("; x\n; y\nrts", "first column"),
        ("\tnop ;* a | b c\n\tmove.w %d0,A|F(1)", "`|` may start"),
        ("\t.text\n\tjra far:l", "label has a size"),
        ("\tmove.w .L3+2@GOT(%a5),%d1", "@GOT of an expression"),
        ("; x\n\tWAITBLIT", "unknown instruction"),
        ("\tbasereg v,a4\n\tmove.l x(a4),d0 ; x", "basereg"),
        ("\tpmove (%a0),%tc", "not read"),
    ],
)
def test_what_may_mean_two_things_is_opaque(text, cause):
    last = [each for each in read(text).statements if not each.directive][-1]
    assert last.opaque and cause in last.cause


def test_the_syntax_can_be_given():
    def index(syntax):
        (only,) = read("\tmove.l (a0,d0),d1", syntax=syntax).statements
        return only.opaque, only.instruction.operands[0].index.size

    assert (index("gnu"), index("motorola")) == (("", "l"), ("", "w"))


def test_cpps_plain_macros_are_text():
    assert shown(read("#define N 1+2\n#define R %d3\n\tmoveq #N*3,R\n")) == ["moveq #7,d3"]


def test_operands_may_have_spaces_where_they_cannot_be_a_comment():
    listing = read("\tmove.l #1 + 2, d0 ; why\n")
    assert shown(listing) == ["move.l #3,d0"]
    assert printed_anew(listing) == b"\tmove.l #3,d0 ; why\n"


def test_inline_asm_keeps_its_instruction():
    statements = [
        x for x in read("#NO_APP\n\tnop\n#APP\n\trts\n#NO_APP\n\trte\n").statements if x.instruction
    ]
    assert [(x.instruction.mnemonic, x.opaque) for x in statements] == [
        ("nop", ""),
        ("rts", "rts"),
        ("rte", ""),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\tmvoe.l %d0,%d1", "2:2: unknown instruction mvoe.l.*did you mean move"),
        ("\tmvoe.l #$1,d1", "2:2: unknown instruction mvoe.l"),
        ("\t.wrod 1", "2:2: unknown directive .wrod.*did you mean .word"),
        ("\tmove.q %d0,%d1", "move has no size .q"),
        ("\tmove.l %d0", "move takes 2 operands, not 1"),
        ("\tmove.l %d0,", "expected a number or a name, but found nothing"),
        ("\tmove.l (%a0,%d1", r"expected `\)`"),
        ('.include "a"\n\tmove.l (%a0,%d1', r"3:2: expected `\)`"),
        ("\tmove.l %d8,%d1", "%d8 is no register"),
        ("\tmove.l (%d0)+,%d1", "expected an address register"),
        ("\tmove.l (%a0,%d0.w*3),%d1", "scale is 1, 2, 4 or 8"),
        ("\tmove.l #1/0,%d1", "division by zero"),
        ("\tmove.l #09,%d1", "09 is no number in base 8"),
        ("\tmove.l %d0,#1", "no CPU has move with"),
        ("\taddq.l #9,%d0", "#9 is out of range for addq"),
        ("\tmoveq #300,%d0", "#300 is out of range for moveq.*-128 to 127"),
        ("\tjeq 1f", "no label 1: after"),
        ("\tjeq %d0", "a branch goes to a label"),
        ("a:\na:\tclr %d0", "3:.*a is already defined, on line 2"),
        ("\tclr %d0 ; clear it", "unknown instruction clear.*`;` starts a statement"),
        ('\t.ascii "abc', "quote is not closed"),
        ("\tclr %d0 /* why\n", r"2.*`/\*` has no `\*/`"),
        ("\t.macro m\n\tnop", "2:2: this macro has no end"),
        ("\t.endif", "no condition to belong to"),
        ("\t.long " + "(" * 99 + "1" + ")" * 99, "nested more than 50 deep"),
        ("\tnop\0\1", "binary"),
        ("x" * 70_000, "2: the line has more than 65,536 characters"),
    ],
    ids=lambda text: text[:24],
)
def test_bad_assembly_gets_its_line_and_cause(text, message):
    with pytest.raises(InputError) as caught:
        read("\n" + text)
    assert re.search(f"^t.s:.*{message}", str(caught.value), re.DOTALL)


def test_an_instruction_is_refused_if_the_assembler_takes_it_for_no_cpu():
    lines = list(assembler.instructions())
    taken = {line for cpu in ("68020", "cfv4e", "54455") for line in assembler.accepted(lines, cpu)}
    # It takes a few bytes in address registers, which the manuals do not have.
    taken = {x for x in taken if not re.fullmatch(r"(cmp|subq?|move)\.b (#\d+,%a\d|%a\d,%d\d)", x)}
    statements = read(".if A\n" + "\n".join(lines) + "\n.endif\n").statements[1:-1]
    refused = {line for line, each in zip(lines, statements, strict=True) if each.cause}
    assert sorted(refused & taken) == []
    # Other assemblers take movep's `(a0)` for `0(a0)`, and the table leaves the reach of an address open.
    assert [x for x in sorted({*lines} - taken - refused) if not re.match(r"movep|.*100000\(%pc", x)] == []


def test_a_file_past_the_limits_is_refused():
    with pytest.raises(InputError, match="larger than 32 MB"):
        read_assembly(b" " * (reader.MAX_BYTES + 1))
    with pytest.raises(InputError, match="more than 1,000,000 lines"):
        read_assembly(b"nop\n" * (reader.MAX_LINES + 1))


SAVED = {
    "crlf": lambda data: data.replace(b"\n", b"\r\n"),
    "cr": lambda data: data.replace(b"\n", b"\r"),
    "mixed": lambda data: data.replace(b"\n", b"\r\n", 9),
    "no last newline": bytes.rstrip,
    "ctrl-z": lambda data: data + b"\x1a",
    "trailing spaces": lambda data: data.replace(b"\n", b" \t\n"),
    "spaces": bytes.expandtabs,
    "mark": lambda data: codecs.BOM_UTF8 + data,
    "latin-1": lambda data: data.replace(b"Much", "Carré\x85".encode("latin-1")),
    "shift-jis": lambda data: data.replace(b"Much", "ポソ表".encode("shift-jis")),
    "utf-16": lambda data: data.decode().encode("utf-16"),
    "utf-16-be": lambda data: codecs.BOM_UTF16_BE + data.decode().encode("utf-16-be"),
}


@pytest.mark.parametrize("path", [GNU_FILE, MOTOROLA_FILE], ids=lambda path: path.name)
@pytest.mark.parametrize("how", SAVED)
def test_a_file_reads_the_same_however_it_is_saved(path, how):
    clean, data = read_assembly(path.read_bytes()), SAVED[how](path.read_bytes())
    listing = read_assembly(data)
    assert encoded(listing) == data
    assert [(x.line, x.labels, x.instruction, x.reason) for x in listing.statements] == [
        (x.line, x.labels, x.instruction, x.reason) for x in clean.statements
    ]


def test_a_change_leaves_all_else_as_it_was():
    listing = read_assembly(b"; caf\xe9\r\nf\tclr.w d0\tzero\r\n.a\tnop\twait\r\n\tbra .a\r\n")
    swap = Instruction("swap", "", (Register(1),))
    changed = rewritten(listing, {1: [swap, swap], 2: [], 3: [listing.statements[3].instruction]})
    assert changed == b"; caf\xe9\r\nf\tswap d1\r\n\tswap d1\tzero\r\n.a\t;\twait\r\n\tbra .a\r\n"


WORDS = [
    *"\n\n\t\t ,()#$%|;*:'\"\\@-+1.=",
    "move.l",
    "jra",
    "d0",
    "%a0",
    "x",
    "/*",
    "*/",
    ".if",
    "equ",
    "macro",
]


@settings(derandomize=True, max_examples=500, deadline=None)
@given(st.lists(st.sampled_from(WORDS), max_size=14).map("".join), st.sampled_from([None, "gnu", "motorola"]))
def test_any_text_is_written_back_or_refused_at_a_line(text, syntax):
    try:
        assert encoded(read(text, syntax=syntax)) == text.encode()
    except InputError as error:
        assert 1 <= error.line <= text.count("\n") + 1
