"""Bytes that are loaded one by one are joined only where one load does the same on the CPU."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import egraph
from egraph.search.pipeline import segment_of
from egraph.search.tasks import Task
from rtl.region.key import Shape
from rtl.source import Source
from rtl.text.files import read


def at(offset, base="(reg/f:SI 100)"):
    return f"(plus:SI {base} (const_int {offset}))"


def word(offset=0, note="", flags="", between="", around="", base="(reg/f:SI 100)"):
    return f"""{around}
    (set (reg:HI 101) (zero_extend:HI (mem{flags}:QI {at(offset, base)} {note})))
    {between}
    (set (reg:HI 102) (zero_extend:HI (mem:QI {at(offset + 1, base)})))
    (set (reg:HI 103) (ior:HI (ashift:HI (reg:HI 101) (const_int 8)) (reg:HI 102)))
    (use (reg:HI 103))"""


def store(mode, offset, note=""):
    return f"(set (mem:{mode} {at(offset)} {note}) (reg:{mode} 110))"


EVEN, BYTE = "[0 S1 A16]", "[0 S1 A8]"
GUARDED = f"(set (mem:HI (reg/f:SI 112)) (if_then_else:HI (ne (reg:SI 111) 0) (mem:HI {at(8)}) 0))"
CASES = {
    "nothing is known": ("68000", word(note=BYTE), False),
    "nothing is known on the 68010": ("68010", word(), False),
    "nothing is known on the CPU32": ("cpu32", word(), False),
    "the 68020 allows any address": ("68020", word(1), True),
    "so does a ColdFire": ("5206e", word(1), True),
    "a note says that it is even": ("68000", word(3, EVEN), True),
    "a note says that it is odd": ("68000", word(1, around=store("QI", 8, EVEN)), False),
    "a word is stored at an even distance": ("68000", word(around=store("HI", 8)), True),
    "a word is stored at an odd distance": ("68000", word(around=store("HI", 7)), False),
    "that word may be unaligned": ("68000", word(around=store("HI", 8, "[0 S2 A8]")), False),
    "that word is not always read": ("68000", word(around=GUARDED), False),
    "the notes contradict each other": ("68000", word(0, EVEN, around=store("QI", 7, EVEN)), False),
    "a mask makes it even": ("68000", word(2, base="(and:SI (reg/f:SI 100) (const_int -4))"), True),
    "a mask makes it odd": ("68000", word(1, base="(and:SI (reg/f:SI 100) (const_int -4))"), False),
    "one byte is volatile": ("68020", word(flags="/v"), False),
    "a store between may change both": (
        "68020",
        word(between="(set (mem:HI (reg/f:SI 112)) (reg:HI 110))"),
        False,
    ),
    "a store between changes neither": ("68020", word(between=store("QI", 2)), True),
    "a store between changes the first": ("68020", word(between=store("QI", 0)), True),
}


@pytest.mark.parametrize("name", CASES)
def test_two_bytes_are_joined_only_where_that_is_safe(name):
    cpu, text, is_joined = CASES[name]
    [result] = egraph.optimize(text, cpu=cpu, verify=True)
    assert (result.verified, result.caught) == ("proved", None)
    assert (not re.search(r"mem(/v)?:QI(?!.*\(reg:QI 110\))", result.output)) == is_joined


def test_a_joined_load_is_explained():
    [result] = egraph.optimize(word(note=EVEN), cpu="68000")
    assert "bit layout" in [step.rule for step in result.inspect().steps]


def test_pieces_that_differ_in_alignment_differ_in_key():
    [even], [other] = (read(Source(word(note=note))) for note in (EVEN, BYTE))
    assert Shape(even).key != Shape(other).key


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 8), st.sampled_from(["QI", "HI"])), min_size=2, max_size=6))
def test_a_new_load_on_the_68000_has_only_old_bytes_and_an_even_address(loads):
    sizes = {"QI": 1, "HI": 2, "SI": 4, "DI": 8}
    loads = [(offset & -sizes[mode], mode) for offset, mode in loads]
    text = "(reg:SI 101)"
    for offset, mode in loads:
        text = f"(plus:SI (zero_extend:SI (mem:{mode} {at(offset)})) {text})"
    [unit] = read(Source(text))
    segment = segment_of(Task(unit.rtx))
    for value, load in segment.loads.items():
        start = load.mem[0][1].number
        read_bytes = {n for offset, mode in loads for n in range(offset, offset + sizes[mode])}
        assert read_bytes.issuperset(range(start, start + sizes[segment.nodes[value].mode]))
        assert not load.parts or (start % 2 == 0 and any(mode == "HI" for _, mode in loads))
