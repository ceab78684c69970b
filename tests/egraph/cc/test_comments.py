"""Without our hints, the compiler's text is what it would have written anyway."""

import pytest

from egraph.cc.comments import without_hints, without_idle_imports

SOURCE = r"""
const char *text = "a\t| BLOCK 1\n|(insn \"\t| 5\t";
__asm__("\t.word 1 | 2\t| mine");
float half(void) { return 0.5f; }
int pick(int x, int y) {
    __asm__ volatile("nop | mine\n| BLOCK 3\n\t.word 1\t| 2");
    __asm__ volatile("tst %0" : : "d"(y));
    __asm__ volatile("nop\n\t" : : "d"(y));
    switch (x) { case 1: return y * 3; case 2: return 7;
    case 3: return y; case 4: return text[y]; case 5: return 9; }
    return x / 10;
}
"""


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "-g3",
        "-dA -g",
        "-dp -dA",
        "-dP -fdump-noaddr",
        "-fverbose-asm -g",
        "-x c++ -g",
        "-fpic -dD -dumpbase PA",
    ],
)
def test_only_what_the_user_asked_for_stays(flags, run):
    def compiled(*more):
        return run("gcc", "-O2", "-xc", *flags.split(), *more, "-S", "-o-", "-", given=SOURCE).stdout

    stripped = without_hints(compiled("-dP", "-dA").encode("latin-1"), flags.split())
    assert stripped.decode("latin-1") == compiled()


def test_a_helper_that_is_no_longer_called_is_not_imported():
    used = b"\t.globl\t__divsi3\n\t.globl\tf\nf:\n\tjsr __divsi3\n\t.globl\t__umodsi3\n__umodsi3:\n"
    assert without_idle_imports(b"\t.globl\t__mulsi3\n" + used) == used


@pytest.mark.parametrize("flags", ["-g", "-g3 -dA"])
def test_debugging_information_is_no_use_of_a_helper(flags, run):
    source = "unsigned next(unsigned s) { return s * 1103515245u + 12345; }"
    run("cc", "-O2", "-m68000", *flags.split(), "-xc", "-c", "-o", "t.o", "-", given=source)
    assert run("m68k-linux-gnu-nm", "-u", "t.o").stdout == ""
