"""A function without its numbers still knows where each of its lines stood."""

import pytest

from egraph.cc.excerpts.cutting import cut
from egraph.cc.excerpts.naming import Anonymous


@pytest.mark.parametrize("flags", [[], ["-g"]])
def test_each_instruction_has_its_line_of_the_file(run, flags):
    text = run("gcc", "-O2", "-m68000", "-dP", "-dA", *flags, "-S", "-o-", "sample.c").stdout
    lines = text.split("\n")
    for function in cut(text).functions:
        name = Anonymous(function, ())
        own = [(n, x) for n, x in enumerate(name.text.split("\n"), 1) if x[:1] == "\t" and x[1].isalpha()]
        assert own and len(name.text.split("\n")) < len(function.text.split("\n"))
        assert [lines[name.line(n) - 1].split()[0] for n, _ in own] == [x.split()[0] for _, x in own]
