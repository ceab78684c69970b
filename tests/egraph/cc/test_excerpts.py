"""A file is optimized function by function, and an edit costs what it changed."""

import json
import re
import subprocess
from contextlib import nullcontext

import pytest

from egraph.cc import joining, request, unit
from egraph.cc.excerpts import distances, promise, unread
from egraph.cc.excerpts.cutting import EntangledError, cut
from egraph.cc.flags import read_flags
from egraph.cc.settings import BuildSettings
from egraph.cc.terms import Terms, by_label
from egraph.jobs import assembly
from judges.toolchain import gcc
from judges.toolchain.gcc import PREFIX
from rtl.host.cache import Cache

OLD = """
int far(int);
static __attribute__((noinline)) int scale(short x) { static int calls; return x * 10 + calls++; }
int total(short *p, int n) {
    int sum = 0;
again:
    while (n--) sum += scale(*p++);
    asm volatile("nop");
    if (far(sum)) goto again;
    return sum + far((int) "old");
}
int both(short *p) { return total(p, 1) + total(p, 2); }
"""
NEW = """
struct Pair { short a; float b; };
int added(struct Pair *p, int n) { static int sum; while (n--) sum += p++->a; return sum + (int) "new"; }
"""
HINTS = ["-dP", "-dA", "-fdump-rtl-final=rtl", "-fdump-tree-nrv=tree"]


@pytest.fixture
def compiled(tmp_path):
    def compiled(source, *flags):
        options = ["-O2", "-m68000", *flags]
        (tmp_path / "a.c").write_text(source)
        subprocess.run([PREFIX + "gcc", *options, *HINTS, "-w", "-S", "a.c"], cwd=tmp_path, check=True)
        return unit.Unit(options, *((tmp_path / name).read_bytes() for name in ("a.s", "rtl", "tree")))

    return compiled


@pytest.fixture
def searched(monkeypatch):
    """The excerpts that reach the optimizer."""
    found, real = [], request.optimize_excerpts
    monkeypatch.setattr(request, "optimize_excerpts", lambda terms, xs: found.extend(xs) or real(terms, xs))
    return found


def built(given, cache=None, **settings):
    """The text and the report, of which the text assembles."""
    asked = BuildSettings(report="report.jsonl", **settings)
    text, warnings, report, _ = unit.answer(given, asked, 0, cache or Cache(None))
    assert not warnings
    subprocess.run([PREFIX + "as", "-m68000", "-o", "/dev/null"], input=text, check=True)
    return text.decode(), [*map(json.loads, report.splitlines())]


@pytest.mark.parametrize("flags", [[], ["-g"]])
def test_after_an_edit_only_the_new_function_is_searched(compiled, searched, tmp_path, flags):
    cache = Cache(tmp_path)
    _, old_rows = built(compiled(OLD, *flags), cache)
    searched.clear()
    warm = built(edited := compiled(NEW + OLD, *flags), cache)
    assert len(searched) == 1
    assert warm == built(edited)
    moved = [(x["function"], x["file"], x["line"] - 3) for x in warm[1] if x["function"] != "added"]
    assert moved == [(x["function"], "a.c", x["line"]) for x in old_rows] != []


def test_a_type_without_a_name_is_in_no_key(compiled, searched, tmp_path):
    source = "typedef int (*In)(char **); int f(void *in, char **p) { return ((In) in)(p) + ((In) in)(0); }"
    source += "int g(int (*in)(char **), char **p) { In own = in; return own(p) + 1; }"
    source += "static int h(In in, char **p) { return in(p) + 1; } int i(long (*in)()) { return h(in, 0); }"
    given = compiled(source)
    assert b"<T" in given.assembly
    built(given, Cache(tmp_path))
    searched.clear()
    built(compiled(NEW + source), Cache(tmp_path))
    assert len(searched) == 1


def test_a_function_keeps_its_result_under_another_name(compiled, searched, tmp_path):
    text, _ = built(compiled(NEW), Cache(tmp_path))
    renamed, rows = built(compiled(NEW.replace("added", "other")), Cache(tmp_path))
    assert (renamed, len(searched)) == (text.replace("added", "other"), 1)
    assert {row["function"] for row in rows} == {"other"}


def test_a_caller_follows_its_callees_place(compiled, tmp_path):
    source = "int g(int x) { return x; } int f(int x) { return g(x) + 1; }"
    for attribute, call in (("noipa", "bsr.w g"), ('noipa, section(".far")', "jsr g"), ("weak", "jsr g")):
        assert call in built(compiled(f"__attribute__(({attribute})) {source}"), Cache(tmp_path))[0]


def test_a_call_that_ends_out_of_reach_stays_long(compiled, monkeypatch):
    source = "__attribute__((noipa)) int g(int x) { return x; } int f(int x) { return g(x) + 1; }"
    monkeypatch.setattr(distances, "_REACH", 16)
    assert "jsr g" in built(compiled(source))[0]


def test_a_register_that_one_function_shares_is_fixed_in_all(compiled, searched):
    given = compiled(
        "int f(int a, int b, int c) { return (a ^ b) + (b ^ c) + (a | c); }" + NEW, "-fcall-used-d2"
    )
    built(given._replace(options=["-O2", "-m68000"]))
    assert [2 in x.fixed for x in searched] == [False, False, True, True]


def test_a_changed_function_loses_the_places_of_its_variables(compiled):
    given = compiled(NEW, "-g")
    assert built(given)[0].count(".LVL") < built(given, skip=("added",))[0].count(".LVL")


def test_the_first_changes_are_those_of_the_whole_build(compiled, tmp_path):
    given, cache = compiled(OLD), Cache(tmp_path)
    rows = built(given, cache)[1]
    assert len(rows) > 2
    for count in (1, len(rows) - 1):
        assert built(given, cache, max_changes=count)[1] == rows[:count]


def test_several_processes_give_the_same_bytes(compiled, monkeypatch):
    given, counts, real = compiled(OLD), [], joining.share_out
    monkeypatch.setattr(joining, "_WORTH_A_PROCESS", 1)
    monkeypatch.setattr(joining, "job_slots", lambda wanted, _: nullcontext(wanted))
    monkeypatch.setattr(joining, "share_out", lambda *x: counts.append(x[2]) or real(*x))
    assert built(given, jobs=2) == built(given, jobs=1)
    assert counts == [2, 1]


def test_a_function_past_the_limit_is_left_alone(compiled, monkeypatch):
    monkeypatch.setattr(assembly, "MOST_INSNS", 5)
    assert [row["reason"] for row in built(compiled(NEW))[1]] == ["it has more than 5 instructions"]


def test_skip_and_only_leave_the_other_results_in_the_cache(compiled, searched, tmp_path):
    given, cache = compiled(OLD + NEW), Cache(tmp_path)
    built(given, cache)
    searched.clear()
    for chosen in ({"skip": ("added",)}, {"only": ("total", "both")}):
        warm = built(given, cache, **chosen)
        assert not searched
        assert warm == built(given, **chosen)
        searched.clear()


@pytest.mark.parametrize("reach", [32_000, 90])
def test_a_function_that_is_left_alone_gives_the_same_unread(compiled, searched, monkeypatch, reach):
    """With the shorter reach, only its true size shows that the call fits."""
    monkeypatch.setattr(distances, "_REACH", reach)
    given = compiled(NEW + "__attribute__((noipa)) int g(int x) { return x; } int f() { return g(1) + 1; }")
    text, rows = built(given, skip=("added",))
    assert "bsr.w g" in text and len(searched) == (3 if reach == 90 else 2)
    monkeypatch.setattr(unread, "most_bytes", lambda *_: None)
    assert built(given, skip=("added",)) == (text, rows)


@pytest.mark.parametrize(
    ("use", "is_read"),
    [("g(1); g(2); g(3);", False), ("far(g);", False), ("g(1); g(2); ((char *) g)[x] = 0;", True)],
)
def test_a_function_that_is_left_alone_is_read_if_it_may_reach_into_another(compiled, searched, use, is_read):
    source = (
        f"int far(); __attribute__((noipa)) int g(int x) {{ return x; }} int f(int x) {{ {use} return 0; }}"
    )
    built(compiled(source, "-fno-pic"), skip=("f",))
    assert any(x.reason for x in searched) == is_read


@pytest.mark.parametrize("flags", [["-m68000"], ["-m68020", "-g"], ["-mcpu=5407"]])
def test_the_bound_on_an_unread_function_holds_and_is_close(compiled, tmp_path, flags):
    given = compiled(f'#include "{gcc.source("zlib/inflate.c")}"', *flags)
    subprocess.run([PREFIX + "gcc", flags[0], "-c", "a.s"], cwd=tmp_path, check=True)
    sizes = re.findall(r"\S+ (\S+) [tT] (\S+)", gcc.tool("nm", "-S", tmp_path / "a.o"))
    sizes = {name: int(size, 16) for size, name in sizes}
    dumps, functions = by_label(sizes.keys(), given.rtl.decode()), cut(given.assembly.decode()).functions
    bounds = {x.name: most for x in functions if (most := unread.most_bytes(x, set(), dumps[x.name], ""))}
    assert len(bounds) > 10 and all(most >= sizes[name] for name, most in bounds.items())
    assert sum(bounds.values()) < 2 * sum(map(sizes.get, bounds))


def test_a_function_that_is_left_alone_still_shows_a_shared_register(compiled, searched):
    source = "int f(int a, int b, int c) { return (a ^ b) + (b ^ c) + (a | c); }" + NEW
    built(compiled(source, "-fcall-used-d2")._replace(options=["-O2", "-m68000"]), skip=("f",))
    assert 2 in searched[-1].fixed


def calls(count):
    return "".join(f"far(x + {n}, {n});" for n in range(count))


CASES = "".join(f"case {n}: x = far({n}, x); port = {n * n}; break;" for n in range(9))
KINDS = f"""int far(int, int); volatile int port;
int leaf(int x) {{ return x + 1; }}
int computes(int x) {{ {"port = port ^ x;" * 30} {calls(1)} return 0; }}
int multiplies(int x) {{ {calls(2)} return x * port / port; }}
__attribute__((noipa)) int in_a_loop(int x) {{ {calls(3)} return 0; }}
__attribute__((noipa)) int aside(int x) {{ {calls(3)} return 0; }}
void loops(int x) {{ aside(x); while (in_a_loop(x)) {{ {calls(3)} }} }}
void interprets(int x) {{ while (port) switch (port) {{ {CASES} }} }}
"""


def unpromising(given, **settings):
    rows = built(given, effort="fast", **settings)[1]
    return [x["function"] for x in rows if "effort `fast`" in (x["reason"] or "")]


@pytest.mark.parametrize("outside", ["", 'asm("x: rts");'])
def test_the_fast_effort_leaves_functions_that_mostly_call(compiled, outside):
    assert unpromising(compiled(outside + KINDS, "-fno-pic")) == ["aside", "loops"]


def test_the_fast_effort_takes_what_only_names_and_all_for_size(compiled):
    source = f"int far(int, int); int f(int x) {{ {calls(3)} return 0; }}"
    assert unpromising(compiled(source)) == ["f"]
    assert not unpromising(compiled(source), only=("f",)) + unpromising(compiled(source, "-Os"))


@pytest.mark.parametrize(("callee", "left"), [("__mulsi3", []), ("far", ["f"])])
def test_the_fast_effort_knows_a_helper_in_a_data_register(callee, left):
    code = f"\tmove.l #{callee},%d2\n" + "\tmove.l %d2,%a0\n\tjsr (%a0)\n" * 3
    terms = Terms(read_flags(["-O2"]), BuildSettings(effort="fast"), (), (), Cache(None))
    assert [*promise.unpromising(f"\t.type\tf, @function\nf:\n{code}\t.size\tf, .-f\n", terms)] == left


def test_a_file_without_promise_needs_no_optimizer(compiled, searched):
    built(compiled(f"int far(int, int); int f(int x) {{ {calls(3)} return 0; }}"), effort="fast")
    assert not searched


def test_a_user_who_asks_for_the_hints_keeps_them(compiled):
    assert '"a.c":3' in built(compiled(NEW, "-dP"))[0]


def test_each_effort_gains(compiled):
    given = compiled("int f(short *p) { return p[0] * 10 + p[1] / 3; }")
    for effort in ("fast", "normal", "max"):
        assert sum(row["cycles"] for row in built(given, effort=effort)[1]) > 0


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ('asm("x: rts"); void f() {}', "outside any function"),
        ('void f() { asm(".set x, 1"); }', "inline assembly"),
        ('void f() { asm("jra 1f"); } void g() { asm("1: nop"); }', "inline assembly"),
        ('void f() {} void g() { asm("nop; bsr.w f"); }', "a distance"),
        ("int f(int n) { static void *t[] = {&&a, &&b}; goto *t[n]; a: return 1; b: return 2; }", "a label"),
        ("void f() {} void *p = (char *) f + 2;", "points into"),
    ],
)
def test_functions_that_concern_each_other_are_not_cut_apart(compiled, source, cause):
    with pytest.raises(EntangledError, match=cause):
        cut(compiled(source).assembly.decode())


def test_code_that_another_function_patches_stays(compiled):
    source = "int f(short x) { return x * 10; } void g() { ((volatile short *) f)[3] = 1; }"
    given = compiled(source)
    first = re.search(r"\nf:\n(?s:.*?)\n\t([a-z].*?)\t", given.assembly.decode())[1]
    assert first in built(given)[0] and first in built(given, skip=("g",))[0]
    with pytest.raises(EntangledError, match="reaches into"):
        terms = unit.Terms(unit.read_flags(given.options), BuildSettings(), (), (), Cache(None))
        joining.by_function(given.assembly, given.rtl.decode(), given.gimple.decode(), terms, "")
