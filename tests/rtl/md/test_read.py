"""Reading machine descriptions."""

from pathlib import Path

import pytest

from judges.toolchain import gcc
from rtl.host.files import load
from rtl.md.forms import Form, Item
from rtl.md.read import read_md
from rtl.source import InputError, Source

MODES = '(define_mode_iterator I [QI (SI "BIG")]) (define_mode_attr z [(QI "b") (SI "l")])\n'


def plain(item: Item) -> object:
    if isinstance(item, Form):
        return [f"{item.code}:{item.mode}".removesuffix(":VOID"), *map(plain, item.ops)]
    return tuple(map(plain, item)) if isinstance(item, tuple) else item


def forms(text: str) -> list[object]:
    return [plain(form) for form in read_md(Source(text))]


def test_operands_of_every_kind() -> None:
    text = r"""(any word -3 0x10 ; a comment
    "a\"b\\c\;d" ("wrapped") /* ) */ [(reg:SI 1) []] { if (x) { f ("}", '}'); } /* } */ })"""
    code = """{ if (x) { f ("}", '}'); } /* } */ }"""
    assert forms(text) == [["any", "word", -3, 16, r'a"b\c\n\td', "wrapped", (["reg:SI", 1], ()), code]]


def test_flags_and_places() -> None:
    [form] = read_md(Source("\n  (mem/v/f:HI x)", "t.md"))
    assert (form.code, form.mode, form.flags) == ("mem", "HI", "vf")
    assert str(form.error("bad")).startswith("t.md:2:3: bad")


def test_constants_replace_words_but_not_strings() -> None:
    text = '(define_constants [(A 7) (B A)]) (define_c_enum "e" [X Y]) (f B "B" Y Z)'
    assert forms(text) == [["f", 7, "B", 1, "Z"]]


def test_a_mode_iterator_fills_in_attributes_and_joins_its_condition() -> None:
    text = MODES + '(define_address "a<mode>" [(reg:I 0)] "OK" "<MODE>.<z>.<I:z> <other> x<y")'
    assert forms(text) == [
        ["define_address", "aqi", (["reg:QI", 0],), "OK", "QI.b.b <other> x<y"],
        ["define_address", "asi", (["reg:SI", 0],), "(OK) && (BIG)", "SI.l.l <other> x<y"],
    ]


def test_iterators_multiply_and_attributes_give_modes() -> None:
    text = (
        MODES
        + """(define_code_iterator op [and ior]) (define_mode_attr W [(QI "HI") (SI "DI")])
    (define_int_iterator N [4]) (f "<code><CODE>" (op:I (x:<W>) (y:<I:W> N)))"""
    )
    assert forms(text) == [
        ["f", name, [f"{code}:{mode}", [f"x:{wide}"], [f"y:{wide}", 4]]]
        for mode, wide in (("QI", "HI"), ("SI", "DI"))
        for code, name in (("and", "andAND"), ("ior", "iorIOR"))
    ]


@pytest.mark.parametrize(("written", "joined"), [("&& 1", "&& 1"), ("done", "(done) && (BIG)")])
def test_the_condition_of_a_split(written: str, joined: str) -> None:
    last = read_md(Source(MODES + f'(define_insn_and_split "x" [(reg:I 0)] "" "#" "{written}" [])'))[-1]
    assert last.ops[2:5] == ("BIG", "#", joined)


def test_an_include_is_relative_to_its_file_and_shares_definitions(tmp_path: Path) -> None:
    (tmp_path / "sub").mkdir()
    (tmp_path / "top.md").write_text('(include "sub/a.md") (top N)')
    (tmp_path / "sub/a.md").write_text('(include "b.md")')
    (tmp_path / "sub/b.md").write_text("(define_constants [(N 1)]) (inner)", encoding="utf-16")
    inner, top = read_md(load(str(tmp_path / "top.md")))
    assert (Path(inner.source.path).name, top.ops) == ("b.md", (1,))


def test_a_cycle_of_includes_is_refused(tmp_path: Path) -> None:
    (tmp_path / "a.md").write_text('(include "b.md")')
    (tmp_path / "b.md").write_text('(include "./a.md")')
    with pytest.raises(InputError, match=r"b\.md:1:1: .* includes itself"):
        read_md(load(str(tmp_path / "a.md")))


MANY = "".join(f"(define_mode_iterator M{n} [QI HI SI DI])" for n in range(7))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("(a\n (b)", "1:1: this bracket is never closed"),
        ("(a [b)", "1:6: expected ]"),
        ('(a "b)', "1:4: this string is never closed"),
        ("(a { b)", "1:4: this { is never closed"),
        ("(a /* b)", "1:4: this comment is never closed"),
        ("(a })", "1:4: this } closes nothing"),
        ("(a))", "1:4: expected a form"),
        ('"("', "1:2: expected a form"),
        ("# A title", "1:1: expected a form"),
        ("(a ())", "1:4: a form must start with a name"),
        ("(a:b:c)", "1:2: cannot read"),
        ("(a " * 101, "nested more than 100 deep"),
        ('(include "no-such-file.md")', "cannot include"),
        ("(include 1)", "the name of one file"),
        ("(define_constants [(A 1) (A 2)])", "already defined as 1"),
        ("(define_constants [(A b)])", "not an integer"),
        ("(define_mode_iterator I [])", "takes a name and a vector"),
        ("(define_mode_attr z [(QI 1 2)])", "expected a name"),
        (MODES + MODES, "2:1: I is already defined"),
        (MODES + "(f (a:I) (b:<none>))", "2:10: <none> has no value"),
        (MODES + '(define_mode_iterator J [HI]) (f "<mode>" (a:I) (b:J))', "<mode> is ambiguous"),
        (MANY + "(f " + "".join(f"(a:M{n})" for n in range(7)) + ")", "more than 4096 copies"),
        (MANY + "(f " + "".join(f"(a:M{n})" for n in range(6)) + " 0" * 300 + ")", "have made more than"),
    ],
)
def test_bad_input_says_where_and_what(text: str, message: str) -> None:
    with pytest.raises(InputError) as error:
        read_md(Source(text))
    assert message in str(error.value)


def test_gccs_own_description_is_read_whole() -> None:
    description = read_md(load(str(gcc.source("gcc/config/m68k/m68k.md"))))
    names = {form.ops[0] for form in description if form.code.startswith(("define_insn", "define_predicate"))}
    assert {"addsf3_68881", "addxf3_68881", "general_src_operand", "atomic_test_and_set_1"} <= names
    assert not any("<" in inner.mode for form in description for inner in form.walk())
