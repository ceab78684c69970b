"""The interpreter for C."""

import contextlib

import pytest

from rtl.c.expressions import compile_expression, compile_statements
from rtl.c.parse import CSyntaxError, UndefinedError, UnsupportedError, names


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2 * 3 << 1", 14),
        ("-7 / 2", -3),
        ("-7 % 2", -1),
        ("7 % -2", 1),
        ("-7 >> 1", -4),
        ("010 + 0x10 + 10UL", 34),
        ("1 << 64", 2**64),
        ("~0 & 6 | 1 ^ 8", 15),
        ("3 > 2 > 1", 0),
        ("!x + !!x", 1),
        ("x && 2", 1),
        ("0 && 1 / 0", 0),
        ("1 || missing", 1),
        ("x < 0 ? 1 / 0 : most (x, 9)", 9),
        ("(unsigned char) -1", 255),
        ("(short) 0x18000", -32768),
        ("(unsigned HOST_WIDE_INT) -1", 2**64 - 1),
        ("(bool) x", 1),
        ("wi::one + @0", 3),
    ],
)
def test_an_expression_has_its_value_in_c(text, value):
    assert compile_expression(text)({"x": 5, "most": max, "wi::one": 1, "@0": 2}) == value


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("int a = 2, b = a + 1; a *= b; a;", 6),
        ("unsigned n = 0; n--; n;", 2**32 - 1),
        ("int n = 1; int old = n++; 10 * old + ++n;", 13),
        ("any_type a = 1 << 70; other b = a; b", 2**70),
        ("int n; if (x > 9) n = 1; else if (x) { n = 2; n += 1; } n;", 3),
        (
            "int n = 0; switch (x) { case 4: n = 9; case 5: n++; case 6: n += 2; break; default: n = 7; } n;",
            3,
        ),
        ("int n = 0; switch (x) { default: n = 7; break; case 1: n = 1; } n;", 7),
        ("int n = 0; { int n = 1; n++; } n;", 0),
        ("int n = 0; { n = 3; char n = 1; } n += 300; n;", 303),
        ("int n = 0; switch (x) { case 5: { int n = 1; break; } } n;", 0),
        ("if (!x) while (1) ; x;", 5),
    ],
)
def test_statements_give_the_last_value(text, value):
    assert compile_statements(text)({"x": 5}) == value


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("1 +", CSyntaxError),
        ("", CSyntaxError),
        ("1; 2", CSyntaxError),
        ("x = 1", CSyntaxError),
        ("1;} void g (void) { 2", CSyntaxError),
        ("1 % 0", UndefinedError),
        ("1 << -1", UndefinedError),
        ("1 << 1000000", UndefinedError),
        ("missing", UnsupportedError),
        ("x (1)", UnsupportedError),
        ("x.real", UnsupportedError),
        ("sizeof (int)", UnsupportedError),
        ('"a" * 3', UnsupportedError),
        ("(" * 5000 + "1" + ")" * 5000, UnsupportedError),
    ],
    ids=lambda value: str(value)[:20],
)
def test_each_failure_has_its_error(text, error):
    with pytest.raises(error):
        compile_expression(text)({"x": 5})


def test_digit_separators_are_read_where_pycparser_knows_them():
    with contextlib.suppress(CSyntaxError):
        assert compile_expression("1'000 + 0x1'0")({}) == 1016


def test_a_variable_keeps_its_name_and_type_in_later_statements():
    variables, constants = {}, {"optimize": 1}
    compile_statements("unsigned char optimize = 0;", constants)(variables)
    assert compile_statements("optimize -= 2; optimize;", constants)(variables) == 254


def test_a_variable_ends_with_its_block():
    with pytest.raises(UnsupportedError, match="`n` is not a known name"):
        compile_statements("{ int n = 1; } n;")({})


def test_names_are_those_used_and_not_declared():
    assert names("int n = f (@a); n + wi::g (b);") == {"f", "@a", "wi::g", "b"}
