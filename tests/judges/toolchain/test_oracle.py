"""GCC's `recog`, asked through the plugin."""

from judges.toolchain import oracle
from rtl.syntax.reader import parse_rtx


def test_it_knows_a_pushed_address_from_a_stored_one():
    sets = [
        parse_rtx(f"(set (mem:SI (pre_dec:SI (reg:SI {base}))) (plus:SI (reg:SI 10) (const_int 756)))")
        for base in (15, 11)
    ]
    assert list(oracle.recognizes(sets, True, "-m68020")) == [True, False]
