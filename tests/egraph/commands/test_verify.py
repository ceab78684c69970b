"""`egraph verify` on whole files: RTL, data, hints, and bad input."""

import json
from itertools import islice
from random import Random

import pytest
from click.testing import CliRunner

import egraph
from bench.proofs import mutants
from egraph.commands.verify import verify
from judges.toolchain import gcc
from rewrites.proof.code.functions.runs import Runner

SAFE = """
(set (reg:SI 0) (mem:SI (reg:SI 15))) (set (reg:SI 15) (plus:SI (reg:SI 15) (const_int 4))) (barrier)
(set (mem:QI (reg:SI 8)) (const_int 0))
(set (mem:QI (plus:SI (reg:SI 8) (const_int 1))) (const_int 0)) (barrier)
(minus:SI (mem/v:SI (reg:SI 8)) (mem/v:SI (reg:SI 8)))
"""
UNSAFE = """
(set (reg:SI 15) (plus:SI (reg:SI 15) (const_int 4)))
(set (reg:SI 0) (mem:SI (plus:SI (reg:SI 15) (const_int -4)))) (barrier)
(set (mem:HI (reg:SI 8)) (const_int 0)) (barrier)
(and:SI (plus:SI (mem/v:SI (reg:SI 8)) (mem/v:SI (reg:SI 8))) (const_int 0))
"""
RESPELLED = """
(set (reg:SI 0) (mem:SI (reg:SI 15))) (set (reg:SI 15) (minus:SI (reg:SI 15) (const_int -4))) (barrier)
(set (mem:QI (plus:SI (reg:SI 8) (const_int 1))) (const_int 0))
(set (mem:QI (reg:SI 8)) (const_int 0)) (barrier)
(plus:SI (neg:SI (mem/v:SI (reg:SI 8))) (mem/v:SI (reg:SI 8)))
"""
FILE = ".text\nf:\tmove.w table,%d0\n\trts\ng:\tmoveq #1,%d0\n\trts\n.data\ntable:\t.word 1,2\n"


def verdicts(old, new, **flags):
    return {each.function: each.verdict for each in egraph.verify(old, new, **flags)}


def test_rtl_that_real_hardware_tells_apart(tmp_path):
    for name, text in (("old.rtl", SAFE), ("new.rtl", UNSAFE), ("right.rtl", RESPELLED)):
        (tmp_path / name).write_text(text)

    def run(name, *flags):
        return CliRunner().invoke(verify, [str(tmp_path / "old.rtl"), str(tmp_path / name), *flags])

    done = run("new.rtl", "--cpu", "68000", "--json")
    results = json.loads(done.output)["results"]
    assert (done.exit_code, [x["verdict"] for x in results]) == (1, ["refuted"] * 3)
    for result, words in zip(results, ("an interrupt", "odd address", "volatile"), strict=True):
        assert words in result["reason"]
    assert run("new.rtl", "--cpu", "68020").output.endswith("1 proved, 2 refuted\n")
    assert run("right.rtl", "--cpu", "68000").exit_code == 0


@pytest.mark.parametrize(("note", "verdict"), [("[0 S1 A16]", "proved"), ("[0 S1 A8]", "refuted")])
def test_gcc_may_say_that_an_address_is_even(note, verdict):
    low = "(set (mem:QI (plus:SI (reg:SI 8) (const_int 1))) (const_int 0))"
    old = f"(set (mem:QI (reg:SI 8) {note}) (const_int 0)) {low}"
    new = "(set (mem:HI (reg:SI 8)) (const_int 0))"
    assert verdicts(old, new, cpu="68000") == {"job 1": verdict}


@pytest.mark.parametrize(("more", "cpu", "status"), [("nop", "68000", 1), ("extb.l %d0", "68020", 0)])
def test_assembly_is_for_the_oldest_cpu_that_can_run_it(more, cpu, status, tmp_path):
    for name, line in (("old.s", "move.w #0,(%a0)"), ("new.s", "clr.w (%a0)")):
        (tmp_path / name).write_text(f"f:\t{more}\n\t{line}\n\trts\n")
    done = CliRunner().invoke(verify, [str(tmp_path / "old.s"), str(tmp_path / "new.s")])
    assert (done.exit_code, done.stderr.partition(";")[0]) == (status, f"for the {cpu}")


def test_rtl_keeps_nothing_below_sp():
    down, up = (f"(set (reg:SI 15) (plus:SI (reg:SI 15) (const_int {n})))" for n in (-4, 4))
    load = "(set (reg:SI 0) (mem:SI (reg:SI 15)))"
    assert verdicts(load, f"{up} {down} {load}") == {"job 1": "refuted"}
    assert verdicts(load, f"{down} {up} {load}") == {"job 1": "proved"}


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("1,2", "1,  2", {"f": "proved", "g": "proved"}),
        ("1,2", "1,3", {"f": "unverified", "g": "proved", "table": "refuted"}),
        ("1,2", "1,2,3", {"f": "unverified", "g": "proved", "table": "unverified"}),
        ("g:", "h:", {"f": "proved", "g": "unverified", "h": "unverified"}),
        (".data", ".globl g\n.data", {"f": "proved", "g": "proved", "(other text)": "unverified"}),
        ("moveq #1,%d0", ".word 0x7001", {"f": "proved", "g": "unverified"}),
    ],
)
def test_what_changes_in_a_file(old, new, expected):
    assert verdicts(FILE, FILE.replace(old, new)) == expected


def test_a_changed_macro_changes_its_callers():
    text = ".macro one\n\tmoveq #1,%d0\n.endm\n.text\nf:\tnop\n\tone\n\trts\n"
    assert verdicts(text, text.replace("\tnop\n", "\tnop\n\tnop\n")) == {"f": "proved"}
    assert verdicts(text, text.replace("#1", "#2")) == {"f": "unverified", "(other text)": "unverified"}


def test_the_hints_of_the_old_file_say_what_is_a_device(tmp_path):
    (source := tmp_path / "t.c").write_text(
        "int f(int *p) { return *p; } int g(volatile int *p) { return *p; }"
    )
    old = gcc.tool("gcc", "-O2", "-S", "-dP", source, "-o", "-")
    new = old.replace("\tmove.l (%a0),%d0", "\ttst.l (%a0)\n\tmove.l (%a0),%d0")
    bare = "".join(line for line in new.splitlines(True) if not line.startswith("|"))
    assert verdicts(old, new) == verdicts(old, bare) == {"f": "proved", "g": "refuted"}


def test_changes_that_the_emulator_sees_are_refuted():
    found = [mutants.verdict_on(case).verdict for case in islice(mutants.cases([], Random(0)), 12)]
    assert found == ["refuted"] * 12


def test_the_prover_alone_passes_none_of_them(monkeypatch):
    """Runs on numbers find most faults before it sees them."""
    monkeypatch.setattr(Runner, "seeded", lambda *arguments: None)
    found = [mutants.verdict_on(case).verdict for case in islice(mutants.cases([], Random(1)), 12)]
    assert "proved" not in found
    assert found.count("refuted") > 8


def test_the_functions_of_two_dumps_pair_up_by_name():
    text = "int f(int x) { return x * 2; } int g(int x) { return x; }"
    old, new = (gcc.dumps_of_text(each, passes=["final"])[0] for each in (text, text.replace("2", "4")))
    assert verdicts(old, old) == {"f": "proved", "g": "proved"}
    assert verdicts(old, new)["f"] != "proved"
    assert verdicts(old, new)["g"] == "proved"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (FILE, SAFE, "two files of one kind"),
        ("", "", "any code"),
        (FILE, FILE.replace("#1,", "#(1,"), "<new>:4"),
    ],
)
def test_bad_input(old, new, words):
    with pytest.raises(egraph.InputError) as caught:
        egraph.verify(old, new)
    assert words in str(caught.value)


def test_the_limit_on_queries_leaves_the_checks_alone(monkeypatch):
    monkeypatch.setattr("rewrites.proof.code.functions.prover.MOST_QUESTIONS", -100)
    old = ".text\nf:\tnot.l %d0\n\tnot.l %d1\n\tand.l %d1,%d0\n\trts\n"
    assert verdicts(old, ".text\nf:\tor.l %d1,%d0\n\tnot.l %d1\n\tnot.l %d0\n\trts\n") == {"f": "proved"}


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("beq.w 1f" + "\n\tnop" * 64, "beq.s 1f" + "\n\tnop" * 64, "cannot reach 128 bytes"),
        ("beq.w 1f", "beq.s 1f", "cannot go to the next instruction"),
        ("move.b #44,%d0", "move.b #300,%d0", "300 does not fit in .b"),
        ("beq.w 1f" + "\n\tnop" * 63, "beq.s 1f" + "\n\tnop" * 63, ""),
    ],
    ids=["far", "next", "number", "near"],
)
def test_new_code_must_assemble(old, new, words):
    [found] = egraph.verify(*[f".text\nf:\t{text}\n1:\trts\n" for text in (old, new)], cpu="68000")
    assert found.verdict == ("unverified" if words else "proved")
    assert words in (found.reason or "")


def test_an_argument_in_a_register_gets_a_warning():
    old = ".text\nf:\tmoveq #2,%d1\n\tjsr -198(%a6)\n\trts\n"
    [found] = egraph.verify(old, old.replace("#2", "#3"), abi="gcc")
    assert "warning: old line 2 sets %d1 only for the call at line 3" in found.reason
    pushed = old.replace("\tjsr", "\tmove.l %d1,(%a0)\n\tjsr")
    assert egraph.verify(pushed, pushed, abi="gcc")[0].reason is None


def test_plain_memory_loses_no_proof():
    loop = ".text\nf:\tmoveq #{},%d0\n1:{}\tdbra %d0,1b\n\trts\n"
    old, new = (loop.format(100 // n - 1, "\tmove.l %d1,(%a0)+\n" * n) for n in (1, 2))
    assert verdicts(old, new, cpu="68000", plain_memory=True) == {"f": "proved"}


def test_c_is_not_assembly(tmp_path):
    (path := tmp_path / "t.c").write_text("int f(void) { return 0; }")
    with pytest.raises(egraph.InputError, match="not assembly"):
        egraph.verify(path, path)
