"""`misses` cuts gains down, groups them and ranks them."""

import json
import random

import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import egraph
from egraph.cli import main

SHIFTS = """
short k(short a) { return a >> 13; }
extern volatile short port;
__attribute__((interrupt_handler)) void handler(void) { port >>= 13; }
"""
BRACE = "unsigned k(unsigned a)\n{\n  return a << 13 | a >> 19;\n}\n"
LOOPS = """
unsigned once(unsigned a, unsigned b) { return (a >> 14 | a << 18) + b; }
unsigned often(unsigned h, int n) {
  static void *const next[] = {&&done, &&again};
again:
  h = (h << 11 | h >> 21) ^ n;
  %s
done:
  return h;
}
"""


def misses(*arguments, text=None):
    done = CliRunner().invoke(main, ["misses", "--cpu", "68000", "-j1", *map(str, arguments)], input=text)
    assert done.exit_code == 0, done.output
    return done.output


def results(*arguments, text=None):
    return json.loads(misses("--json", *arguments, text=text))["results"]


def written(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


def test_one_miss_in_other_registers_constants_and_files(tmp_path):
    first = "(set d2 d5) (set d1 13) (set d0 (rotate d0 d1)) (set d3 (not d3)) (use d0) (use d2) (use d3)"
    second = "(set d7 10)\n(set d2 (not d2))\n(set d4 (rotate d4 d7)) (use d4) (use d2) (use d0)"
    (row,) = results(written(tmp_path, "a.rtl", first), written(tmp_path, "b.rtl", second))
    assert row["pattern"]["before"].splitlines() == [
        "(set (reg:SI 0) (const_int c1))",
        "(set (reg:SI 1) (rotate:SI (reg:SI 1) (reg:SI 0)))",
    ]
    assert "(const_int 16 - c1)" in row["pattern"]["after"]
    assert row["pattern"]["dead"] == [0]
    assert [(x["constants"], x["adjacent"]) for x in row["sites"]] == [([13], True), ([10], False)]
    assert row["cycles"] == sum(x["saved"]["cycles"] for x in row["sites"]) == 20 + 8
    assert row["cause"].startswith("rotate-")


@pytest.mark.parametrize("jump", ["if (--n) goto again;", "goto *next[--n != 0];"])
def test_a_miss_in_a_loop_comes_first_with_its_function_and_line(tmp_path, jump):
    rows = [x for x in results(written(tmp_path, "t.c", LOOPS % jump)) if "rotate" in x["before"]]
    assert [(x["sites"][0]["function"], x["sites"][0]["line"]) for x in rows] == [("often", 6), ("once", 2)]
    often, once = (x["sites"][0] for x in rows)
    assert often["saved"]["cycles"] < once["saved"]["cycles"]
    assert often["frequency"] > once["frequency"] == 1


@pytest.mark.parametrize("stage", ["peephole2", "final"])
def test_a_scratch_register_is_dead_at_a_return(tmp_path, stage):
    rows = results(written(tmp_path, "t.c", SHIFTS), "--pass", stage, "--cflags=-fomit-frame-pointer")
    (row,) = [x for x in rows if any(site["function"] == "k" for site in x["sites"])]
    assert any(line.startswith("moveq #13") for line in row["asm"]["before"])
    assert not any(line.startswith("moveq #13") for line in row["asm"]["after"])


def test_a_handler_has_no_free_register_that_it_does_not_save(tmp_path):
    text = "int x; void plain(void) { x = 0; } __attribute__((interrupt_handler)) void h(void) { x = 0; }"
    (row,) = results(written(tmp_path, "t.c", text), "--cflags=-fomit-frame-pointer")
    assert row["pattern"]["free"] == [0]
    assert [x["function"] for x in row["sites"]] == ["plain"]


def test_a_test_that_gcc_leaves_out_is_no_miss():
    text = "(set d0 (plus d0 -3)) (set (pc) (if_then_else (ne d0 0) (label_ref 5) (pc))) (use d2)"
    assert misses("-", text=text) == "Nothing was missed, for the 68000.\n"


def test_calls_of_a_helper_are_one_miss(tmp_path):
    text = "".join(f"int f{n}(int a, int b) {{ return (a & 255) * (b >> {n}); }}\n" for n in (20, 21))
    (row,) = [x for x in results(written(tmp_path, "t.c", text)) if "__mulsi3" in x["cause"]]
    assert sorted((x["function"], x["line"]) for x in row["sites"]) == [("f20", 1), ("f21", 2)]


def test_for_size_the_bytes_count():
    text = "(set (mem:SI a0) 0) (use a0) (set d0 (plus d0 d0)) (set d0 (plus d0 d0))"
    assert misses("--for", "size", "-", text=text).startswith("1. 2 bytes at 1 site")
    assert [x["bytes"] for x in results("-", text=text)] == [2, -2]


def random_block(seed):
    draw = random.Random(seed)

    def insn():
        d, e, a, c = (
            f"d{draw.randrange(3)}",
            f"d{draw.randrange(3)}",
            f"a{draw.randrange(2)}",
            draw.randrange(6),
        )
        mem = f"(mem:SI (plus {a} {4 * c + 4}))"
        sources = [e, mem, str(c), f"(plus {d} {e})", f"(plus {d} {d})", f"(plus {d} {c + 1})"]
        return draw.choice([*(f"(set {d} {x})" for x in sources), f"(set {mem} {d})"])

    return " ".join(insn() for _ in range(7)) + " (use d0) (use d1)"


@settings(max_examples=5, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 1 << 20))
def test_each_row_is_a_true_equality(seed):
    text = random_block(seed) + "\n(set d0 (plus d0 d0)) (set d0 (plus d0 d0))"
    rows = results("-", text=text)
    assert rows
    assert [x["cycles"] for x in rows] == sorted((x["cycles"] for x in rows), reverse=True)
    for row in rows:
        assert [x.verdict for x in egraph.verify(row["before"], row["after"], cpu="68000")] == ["proved"]


def test_shifts_whose_masks_follow_their_counts_are_one_miss():
    text = "".join(f"(set d1 {c}) (set d0 (lshiftrt d0 d1)) (use d0)\n" for c in (27, 28, 29))
    output = misses("-", text=text)
    assert "1 miss at 3 sites" in output
    assert "#(1<<(32-c1))-1," in output


def test_a_constant_that_the_assembly_does_not_show_gets_no_name():
    text = "(set d1 224) (set d1 (and d1 (mem:SI a0))) (set (reg:HI 0) (reg:HI 1)) (use (reg:HI 0))"
    output = misses("-", text=text)
    assert "not.b Dx" in output
    assert "c1" not in output


def test_a_row_says_how_often_it_runs_unless_that_is_once(tmp_path):
    output = misses(written(tmp_path, "t.c", LOOPS % "if (--n) goto again;"))
    assert "in often; runs " in output
    assert "in once\n" in output


def test_a_site_in_a_return_is_not_at_the_closing_brace(tmp_path):
    (row,) = egraph.misses(written(tmp_path, "t.c", BRACE), cpu="68000")
    assert [(x.function, x.line) for x in row.sites] == [("k", 3)]


def test_from_python():
    texts = [f"(set d1 {c}) (set d0 (rotate d0 d1)) (use d0)" for c in (13, 14)]
    (row,) = egraph.misses(texts, cpu="68000", emit="peephole2")
    assert (row.rank, len(row.sites), row.cycles) == (1, 2, results("-", text="\n".join(texts))[0]["cycles"])
    assert row.text.startswith("(define_peephole2")
    with pytest.raises(egraph.InputError, match="unknown emit"):
        egraph.misses(texts, emit="md")
