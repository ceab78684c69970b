"""GCC 6's pairs of a `(cc0)` setter and its user. The samples are model-written: that GCC is not packaged."""

from itertools import pairwise

import pytest
from click.testing import CliRunner

import egraph
from egraph.cli import main
from rtl.insn import cc0
from rtl.source import Source
from rtl.syntax.printer import show
from rtl.text.files import read
from tests.paths import SAMPLES

DUMP = SAMPLES / "gcc6.dump"
SLOW = "(set (reg:SI 1 d1) (mult:SI (reg:SI 1 d1) (const_int 2)))"
X, Y = "(reg:SI 100)", "(reg:SI 101)"
USERS = [
    "(set (pc) (if_then_else ({} {}) (label_ref 3) (pc)))",
    "(set (pc) (if_then_else ({} {}) (pc) (label_ref 3)))",
    "(set (reg:QI 102) ({}:QI {}))",
]
FLAGS = "(cc0) (const_int 0)"
BRANCH = USERS[0].format("eq", FLAGS)


def patterns(block):
    return [show(insn.pattern) for insn in block.insns if insn.pattern]


def check_pairs(block):
    executed = [insn for insn in block.insns if insn.executed]
    assert all(cc0.sets_cc0(a) == cc0.reads_cc0(b) for a, b in pairwise(executed))


@pytest.mark.parametrize("user", USERS)
@pytest.mark.parametrize(
    ("code", "left", "right"),
    [("eq", f"(minus:SI {X} {Y})", "(const_int 0)"), ("ltu", "(const_int 4)", f"(neg:SI (neg:SI {X}))")],
)
def test_a_pair_becomes_what_one_insn_would_and_stays_a_pair(user, code, left, right):
    source = left if right == "(const_int 0)" else f"(compare {left} {right})"
    [old] = egraph.optimize(f"(set (cc0) {source}) {user.format(code, FLAGS)}", asm=True, verify=True)
    [new] = egraph.optimize(user.format(code, f"{left} {right}"), asm=True)
    assert (old.after, old.asm.lines, old.verified) == (new.after, new.asm.lines, "proved")
    assert old.after.cycles < old.before.cycles
    [paired], [single] = read(Source(old.output)), read(Source(new.output))
    check_pairs(paired)
    assert patterns(cc0.fused(paired)) == patterns(single) != patterns(paired)


@pytest.mark.parametrize("scope", ["block", "function"])
def test_a_dump_gets_cheaper_and_keeps_its_pairs(scope):
    outcome = CliRunner().invoke(main, ["optimize", str(DUMP), "--verify", "--asm", "--scope", scope])
    assert "(2 of 3 cheaper, 3 proved)" in outcome.stdout
    assert "bfexts %d1{25:1},%d1" in outcome.stdout
    [function] = read(Source(outcome.stdout))
    # The branch keeps its pair. The other, a test of one bit, has become a field.
    assert sum(cc0.sets_cc0(insn) for block in function.blocks for insn in block.insns) == 1
    for block in function.blocks:
        check_pairs(block)


@pytest.mark.parametrize("command", ["canon", "check", "compare", "explain", "recog"])
def test_every_command_reads_the_dump(command):
    assert CliRunner().invoke(main, [command, str(DUMP)]).exit_code == 0


@pytest.mark.parametrize(
    "pair",
    [
        f"(set (cc0) (compare (reg:DF 16 fp0) (reg:DF 17 fp1))) {BRANCH}",
        f"(parallel [(set (cc0) (compare (reg:DI 2) (const_int 0))) (clobber (scratch:SI))]) {BRANCH}",
        f"(set (cc0) (mem:SI (reg:SI 8))) (set (pc) (if_then_else (eq {FLAGS}) (return) (pc)))",
        f"(set (cc0) (mem:SF (reg:SI 8))) (set (mem:QI (reg:SI 9)) (eq:QI {FLAGS})) (set (pc) (label_ref 3))",
    ],
)
def test_nothing_comes_between_a_pair_that_has_no_meaning_here(pair):
    [result], [alone] = egraph.optimize(SLOW + pair), read(Source(pair))
    assert result.output.splitlines()[1:] == patterns(alone)
    assert "mult" not in result.output


@pytest.mark.parametrize(
    "text",
    [SLOW + BRANCH, f"(set (cc0) (compare (minus:SI {X} {Y}) (const_int 0))) {BRANCH} {BRANCH}"],
    ids=["no setter", "two users"],
)
def test_code_stays_if_the_flags_that_it_leaves_are_tested(text):
    assert all(result.output == result.input for result in egraph.optimize(text))


def test_a_test_of_the_flags_holds_back_no_block_that_cannot_reach_it():
    first, _ = egraph.optimize(f"{SLOW} (barrier) {BRANCH}")
    assert "mult" not in first.output
