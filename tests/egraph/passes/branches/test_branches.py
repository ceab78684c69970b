"""Decided branches, switches and the layout of blocks. Each change is checked and proved."""

from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from extract.target.cost import Goal
from judges.programs import unwinding
from judges.toolchain import objects
from tests.egraph.isolating import code, function, hinted, through

OURS = ("branches", "switches", "chains", "layout")
SHAPES = Path(__file__).parents[2] / "writer" / "shapes.c"


def after(name, lines, **options):
    done = through([name], function(*lines.split("; ")), **options)
    assert objects.object_code(done.text, ["-m" + options.get("cpu", "68000")])
    return "; ".join(code(done))


@pytest.mark.parametrize(
    ("lines", "wanted"),
    [
        ("moveq #-1,%d1; tst.b %d1; jne .L1; neg.l %d0; .L1: rts", "moveq #-1,d1; rts"),
        ("and.w #7,%d1; cmp.w #8,%d1; jcc .L1; neg.l %d0; .L1: rts", "and.w #7,d1; neg.l d0; rts"),
        (
            "cmp.l %d1,%d0; jlt .L1; swap %d2; swap %d2; cmp.l %d0,%d1; jgt .L1; neg.l %d0; .L1: rts",
            "cmp.l d1,d0; jlt .L1; swap d2; swap d2; neg.l d0; rts",
        ),
    ],
)
def test_a_decided_branch_goes(lines, wanted):
    assert after("branches", lines.replace(": ", ":; ")) == wanted


@pytest.mark.parametrize(
    "lines",
    [
        "cmp.l %d1,%d0; jlt .L1; cmp.l %d1,%d0; jcs .L1; neg.l %d0; .L1: rts",
        "cmp.l %d1,%d0; jlt .L1; addq.l #1,%d1; cmp.l %d1,%d0; jlt .L1; neg.l %d0; .L1: rts",
        "tst.l (%a0); jeq .L1; clr.l (%a1); tst.l (%a0); jeq .L1; neg.l %d0; .L1: rts",
        "tst.b (%a0)+; jeq .L1; .L1: move.l %a0,%d0; rts",
    ],
)
def test_a_branch_that_only_seems_decided_stays(lines):
    assert "branches" not in {row.stage for row in through(["branches"], function(*lines.split("; "))).rows}


def test_a_second_read_of_a_device_stays():
    lines = ["tst.w (%a0)", "jeq .L1", "tst.w (%a0)", "jeq .L1", "neg.l %d0", ".L1: rts"]
    assert through(["branches"], function(*lines)).rows
    assert not through(["branches"], function(*lines), plain=False).rows


def test_a_path_that_decides_a_branch_goes_past_it():
    lines = "tst.l (%a0); jeq .L1; moveq #1,%d1; jra .L2; .L1:; move.l (%a1),%d1; .L2:; tst.l %d1; jne .L3"
    assert "moveq #1,d1; jra .L3" in after("branches", lines + "; neg.l %d0; .L3:; swap %d0; rts")


def test_compares_in_a_row_become_subtractions():
    tests = "".join(f"cmp.w #{n},%d1; jeq .L{n}; " for n in (1, 2, 5))
    ends = "".join(f"moveq #{n},%d0; moveq #0,%d1; rts; .L{n}:; " for n in (1, 2, 5))
    assert after("chains", tests + ends + "moveq #0,%d1; rts").startswith(
        "subq.w #1,d1; jeq .L1; subq.w #1,d1; jeq .L2; subq.w #3,d1; jeq .L5"
    )
    assert after("chains", tests + ends + "rts").startswith("cmp.w #1,d1")


def test_a_loop_gets_its_test_at_the_bottom():
    body = "add.l (%a0)+,%d0; " * 3 + "swap %d0; " * 12
    found = after(
        "layout",
        f"moveq #0,%d0; .L1:; {'ror.l #1,%d1; ' * 12}cmp.l %a0,%a1; jeq .L2; {body}jra .L1; .L2:; rts",
    )
    assert found.startswith("moveq #0,d0; jra .L1") and found.endswith("jne 7001b; rts")


def test_jumps_to_jumps_and_to_returns_go():
    lines = "tst.l %d0; jeq .L1; jmi .L3; neg.l %d0; jra .L2; .L3:; not.l %d0; .L2:; rts; .L1:; jra .L3"
    found = after("layout", lines)
    assert "jra" not in found and found.count("rts") == 2


def test_a_rare_branch_to_a_far_place_goes_by_a_stub(tmp_path):
    far = "".join(f"p[{n}] = {1000 + n};" for n in range(24))
    source = f"""void g(int); void f(int *p, int a, int b) {{
        if (__builtin_expect(a == 7, 0)) {{ g(a); g(b); return; }}
        if (__builtin_expect(b, 1)) return;
        {far} }}"""
    done = through(["layout"], *hinted(source, tmp_path))
    assert sum(row.cycles for row in done.rows) > 0


def test_for_size_blocks_share_their_ends():
    tail = "move.l %d0,1000(%a0); move.l %d1,2000(%a0); rts"
    lines = f"tst.l %d0; jeq .L1; neg.l %d0; {tail}; .L1:; not.l %d1; {tail}"
    assert after("layout", lines, goal=Goal.SIZE).count("2000") == 1
    assert after("layout", lines).count("2000") == 2


def test_for_size_blocks_share_an_end_with_a_branch():
    tail = "move.l %d0,1000(%a0); tst.l 2000(%a0)"
    lines = f"tst.l %d0; jeq .L1; neg.l %d0; {tail}; jmi .L2; .L3:; swap %d0; .L2:; rts"
    assert (
        after("layout", f"{lines}; .L1:; not.l %d1; {tail}; jpl .L3; jra .L2", goal=Goal.SIZE).count("2000")
        == 1
    )


@pytest.mark.parametrize(("end", "stores"), [("moveq #0,%d1", 1), ("add.l %a1,%d1; move.l %d0,(%a1)", 3)])
def test_for_size_stores_of_constants_become_one_if_a_register_is_free(end, stores):
    arms = [f".L{n}:; move.l #{n}000,28(%a0); jra .L4" for n in (1, 2, 3)]
    lines = f"tst.l (%a0); jeq .L2; jmi .L3; {'; '.join(arms)}; .L4:; {end}; rts"
    assert after("layout", lines, goal=Goal.SIZE).count("28(a0)") == stores


def test_for_speed_a_block_goes_where_another_ends_alike():
    tail = "move.l %d0,1000(%a0); move.l %d1,2000(%a0); rts"
    assert after("layout", f"tst.l %d0; jeq .L1; neg.l %d0; {tail}; .L1:; {tail}").count("2000") == 1


def test_calls_that_never_return_keep_their_own_stacks(tmp_path):
    source = (
        "void g(int), abort(void); void f(int a) { if (a == 1) { g(1); abort(); } if (a) abort(); g(2); }"
    )
    text, dump = hinted(source, tmp_path, "-g", "-fno-crossjumping", "-fno-tree-tail-merge")
    assert code(through(["layout"], text, dump, goal=Goal.SIZE)).count("jsr abort") == text.count("jsr abort")


def test_a_block_moves_to_where_a_short_branch_reaches_it():
    far = "move.l %d0,1000(%a0); " * 40
    lines = f"tst.l %d0; jeq .L2; tst.l %d1; jeq .L1; rts; .L1:; {far}rts; .L2:; moveq #7,%d0; not.l %d1; rts"
    found = after("layout", lines, goal=Goal.SIZE)
    assert found.index("moveq #7") < found.index("1000")


@pytest.mark.parametrize(
    ("test", "rest", "is_hoisted"),
    [
        ("cmp.l %d2,%d1", "move.l (%a0),%d0", True),
        ("subq.l #1,%d1", "move.l (%a0),%d0", True),
        ("cmp.l %d0,%d1", "move.l (%a0),%d0", False),
        ("cmp.l %d2,%d1", "move.w (%a0),%d0", False),
    ],
)
def test_an_arm_goes_above_its_branch_if_nothing_else_needs_its_register(test, rest, is_hoisted):
    lines = f"{test}; jeq .L1; {rest}; .L2:; add.l %d0,(%a1); swap %d0; rts; .L1:; moveq #-1,%d0; jra .L2"
    assert after("layout", lines, goal=Goal.SIZE).startswith("moveq") == is_hoisted


def test_with_a_cache_a_loop_does_not_grow():
    lines = (
        ".L1:; tst.l (%a0)+; jeq .L2; tst.l %d1; jmi .L4; neg.l %d0; jra .L3; .L4:; not.l %d0; .L3:; swap %d0"
    )
    lines += "; addq.l #1,%d1; jne .L1; .L2:; rts"
    assert (after("layout", lines).count("swap"), after("layout", lines, cpu="68020").count("swap")) == (2, 1)


SWITCH = """int f(const unsigned char *p, int x) { for (;;) switch (%s) {
    case 0: return x; case 1: x++; break; case 2: x--; break; case 3: x += x; break; case 4: x = ~x; break;
    case 5: x = -x; break; case 6: x ^= 85; break; } }"""


def test_a_switch_loads_its_value_once_and_jumps_into_branches(tmp_path):
    done = through(OURS, *hinted(SWITCH % "*p++", tmp_path))
    text = "; ".join(code(done))
    assert "-1(a0)" not in text and ".word" not in done.text.decode()
    assert text.count("jmp") > 1 and "rts; bra.s" in text


@pytest.mark.parametrize(("value", "last"), [("x & 7", "case 5:"), ("x", "case 5: case 6:")])
def test_the_last_two_branches_of_a_table_may_lead_to_one_place(value, last, tmp_path):
    cases = "".join(f"case {n}: return {x};" for n, x in enumerate(["p[1]", "5", "p[7]", "9", "p[2]"]))
    source = f"int f(int x, char *p) {{ switch ({value}) {{ {cases} {last} return p[-1]; }} return x; }}"
    done = through(OURS, *hinted(source, tmp_path))
    assert sum(line.startswith("bra.s") for line in code(done)) >= 5
    assert objects.object_code(done.text, ["-m68000"])


def test_a_table_that_lacks_few_values_needs_no_test(tmp_path):
    assert not [x for x in code(through(OURS, *hinted(SWITCH % "*p++ & 7", tmp_path))) if x.startswith("cmp")]


def dispatching(mask, padding=0):
    """A loop round a switch on a byte that is put into a cleared register. Another branch reads that too."""
    lines = f".L0:; move.b (%a0)+,%d1; and.b #{mask},%d1; moveq #0,%d0; cmp.l %d0,%d2; jeq .L4; neg.l %d2"
    lines += "; .L4:; cmp.b #1,%d1; jhi .L3; move.b %d1,%d0; add.l %d0,%d0; move.w .L5(%pc,%d0.l),%d0"
    lines += "; jmp 2(%pc,%d0.w); .L5:; .word .L1-.L5; .word .L2-.L5; .L1:; addq.l #1,%d2; jra .L0; .L2:; "
    lines += "move.l #1000,1000(%a1); " * padding + "jra .L0; .L3:; moveq #0,%d1; moveq #0,%d0; jsr g; rts"
    return lines


@pytest.mark.parametrize(("mask", "padding", "stays"), [(7, 0, False), (31, 0, True), (31, 80, False)])
def test_a_larger_function_may_fill_more_of_a_table(mask, padding, stays):
    assert ("cmp.b" in after("switches", dispatching(mask, padding))) == stays


def test_a_switch_loads_once_what_it_tests_through_a_copy_of_its_pointer():
    lines = "move.l %a0,%a1; cmp.b #1,(%a1)+; jhi .L3; moveq #0,%d1; move.b (%a0),%d1; add.l %d1,%d1"
    lines += "; move.w .L5(%pc,%d1.l),%d1; jmp 2(%pc,%d1.w); .L5:; .word .L1-.L5; .word .L2-.L5"
    lines += "; .L1:; neg.l %d0; .L2:; move.l %a1,%a0; jra .L0; .L3:; moveq #0,%d1; rts"
    found = after("switches", ".L0:; " + lines)
    assert "move.b (a1)+,d1" in found and "(a0)" not in found


def test_a_68020_scales_the_index(tmp_path):
    done = through(OURS, *hinted(SWITCH % "*p++", tmp_path, "-m68020"), cpu="68020")
    assert any(".w*2)" in line for line in code(done))


@pytest.mark.parametrize("flags", [("-m68000",), ("-m68000", "-Os"), ("-m68020", "-fno-omit-frame-pointer")])
def test_a_program_gives_the_same_result_and_can_be_unwound(tmp_path, flags):
    text, dump = hinted(SHAPES.read_text(), tmp_path, "-g", *flags)
    cpu, goal = flags[0][2:], Goal.SIZE if "-Os" in flags else Goal.SPEED
    done = through(OURS, text, dump, cpu, goal, verify=False)
    names = {row.function for row in done.rows}
    before, later = (unwinding.run(x, tmp_path, names, cpu) for x in (text.encode(), done.text))
    assert names and (later.result, later.faults) == (before.result, [])


BODIES = ["", "moveq #0,%d1", "moveq #3,%d1", "addq.l #1,%d0", "move.l %d0,(%a0)+", "and.l #3,%d0"]
TESTS = ["tst.l %d1; jeq", "cmp.l %d1,%d0; jlt", "cmp.l %d0,%d1; jle", "cmp.w #3,%d1; jne", "tst.l %d0; jmi"]
BLOCKS = st.tuples(st.sampled_from(BODIES), st.sampled_from(TESTS), st.integers(1, 4))


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(BLOCKS, min_size=2, max_size=8), st.sampled_from(Goal))
def test_any_graph_without_loops_keeps_its_meaning(blocks, goal):
    rows = (
        f".L{n}:; {body}; {test} .L{min(n + step, len(blocks))}"
        for n, (body, test, step) in enumerate(blocks)
    )
    lines = "; ".join([*rows, f".L{len(blocks)}:; swap %d0; rts"]).split("; ")
    assert objects.object_code(through(OURS, function(*lines), goal=goal).text)


@pytest.mark.parametrize("register", ["%d1", "%a1"])
def test_what_a_dispatch_leaves_in_its_register_may_be_live(register):
    lines = f"and.l #0x10001,%d1; add.l #0,%d0; add.l %d1,%d1; move.w .L5(%pc,%d1.w),{register}"
    lines += f"; jmp 2(%pc,{register}.w); .L5:; .word .L1-.L5; .word .L2-.L5"
    lines += "; .L1:; swap %d1; move.w %d1,%d0; rts; .L2:; jsr g; rts"
    assert through(["switches", "regions"], function(*lines.split("; "))).rows
