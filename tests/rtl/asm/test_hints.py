"""What GCC's hints add to a lifted function, and what they may not."""

import re

import pytest

from judges.toolchain import gcc
from rtl.asm.lift import lift
from rtl.asm.syntax import read_assembly
from rtl.flow.lanes import ALL_FLAGS, EVERYTHING, bytes_of
from rtl.flow.liveness import liveness
from rtl.flow.stack import mems

SOURCE = """
extern int g(int, int);
extern void die(void) __attribute__((noreturn));
extern void release(int *);
struct pair { int a, b, c; };
extern struct pair make(void);
register int global asm("d7");
int x;
void copy(short *to, volatile short *from) { *to = *from; }
long long wide(long long *p) { return *p; }
short narrow(short a) { return a + 1; }
char *pointer(char *p) { return p + 1; }
int local(void) { volatile int v = 1; return v; }
int calls(int a) { return g(a, 2) + make().b; }
int dies(int a) { if (a) die(); return 1; }
int barrier(void) { x = 1; asm volatile("" ::: "memory"); return x; }
int loop(int n) { int s = 0; while (n--) s += g(n, s); return s; }
int cleans(int a) { int v __attribute__((cleanup(release))) = a; return g(a, a); }
int jumps(unsigned char *c) {
  static void *t[] = {&&a, &&b};
  int n = 0;
  goto *t[*c++]; a: n++; goto *t[*c++]; b: return n;
}
int spills(int *p) {
  int a = p[0], b = p[1], c = p[2], d = p[3], e = p[4], f = p[5], h = p[6], i = p[7], j = p[8], k = p[9],
      l = p[10], m = p[11], n = p[12];
  g(0, 0);
  return g(a, b) + g(c, d) + g(e, f) + g(h, i) + g(j, k) + g(l, m) + n;
}
"""


def functions(with_dump=False, edit=lambda text: text, edit_dump=lambda text: text):
    [dump] = gcc.dumps_of_text(SOURCE, ["-O2", "-m68000", "-fexceptions", "-dP", "-dA"], ["final"])
    listing = read_assembly(edit((dump.parent / "t.s").read_text()).encode())
    return {f.name: f for f in lift(listing, "68000", dump=edit_dump(dump.read_text()) * with_dump)}


def accesses(function):
    return [x for insn in function.insns() for x in mems(insn.patterns)]


def at_return(function):
    return next(edge.live for block in function.blocks for edge in block.edges if edge.kind == "return")


def test_only_what_is_volatile_may_be_a_device():
    found = functions()
    assert [x.mode for x in accesses(found["copy"]) if "v" in x.flags] == ["HI"]
    assert [x.flags for x in accesses(found["wide"])] == ["", "", ""]
    assert [x.flags for x in accesses(found["local"])] == ["v", "v"]


def test_alignment_is_kept():
    assert [x.note for x in accesses(functions()["copy"])][-1] == "[0 S2 A16]"


@pytest.mark.parametrize("line", ["move.l (%a1),%d0", "move.l 0xc00004,%d0", "move.l 8(%a0),%d0"])
def test_a_hint_does_not_cover_an_access_that_was_edited_in(line):
    found = functions(
        edit=lambda text: re.sub(r"(?s)(\nwide:.*?\tmove.l \(%a0\),%d0[^\n]*)", rf"\1\n\t{line}", text)
    )
    assert [x.flags for x in accesses(found["wide"])] == ["", "", "v", ""]


def test_a_hint_does_not_cover_another_callee():
    found = functions(edit=lambda text: text.replace("jsr die", "jsr other"))
    [block] = [block for block in found["dies"].blocks if any(insn.is_call for insn in block.insns)]
    assert block.edges
    assert block.insns[-1].reads == EVERYTHING


def test_a_broken_hint_is_left_out():
    found = functions(edit=lambda text: text.replace("(mem:HI", "(mem:HI ((").replace("(mem/v:HI", "(mem:XY"))
    assert ["v" in x.flags for x in accesses(found["copy"]) if x.mode == "HI"] == [True, True]


def test_a_call_reads_only_its_arguments():
    calls = [insn for insn in functions()["calls"].insns() if insn.is_call]
    assert [[n for n in range(15) if bytes_of(insn.reads, n)] for insn in calls] == [[], [9]]
    assert [insn.patterns[-1][1].number for insn in calls] == [8, 0]


def test_a_call_that_never_returns_has_no_edge():
    assert [block.insns[-1].is_call for block in functions()["dies"].blocks if not block.edges] == [True]


def test_the_dump_tells_what_is_returned():
    assert at_return(functions()["narrow"]) == EVERYTHING & ~ALL_FLAGS
    found = functions(with_dump=True)
    masks = {name: [bytes_of(at_return(found[name]), n) for n in (0, 1, 8, 9, 2, 7)] for name in found}
    assert masks["copy"] == [0, 0, 0, 0, 15, 15]
    assert masks["narrow"] == [3, 0, 0, 0, 15, 15]
    assert masks["wide"] == [15, 15, 0, 0, 15, 15]
    assert masks["pointer"] == [15, 0, 15, 0, 15, 15]


def test_a_dump_of_other_code_is_ignored():
    found = functions(with_dump=True, edit_dump=lambda text: text.replace("(insn ", "(insn 9"))
    assert at_return(found["narrow"]) == EVERYTHING & ~ALL_FLAGS


def test_the_dump_tells_of_global_registers_and_empty_asms():
    found = functions(with_dump=True)
    call = next(insn for insn in found["calls"].insns() if insn.is_call)
    assert (bytes_of(call.reads, 7), bytes_of(call.writes, 7), bytes_of(call.kills, 7)) == (15, 15, 0)
    assert [insn.patterns[0].code == "unspec_volatile" for insn in found["barrier"].insns()][-3:] == [
        True,
        False,
        False,
    ]


def test_spill_slots():
    frame = functions()["spills"].frame
    spills = [slot.offset for slot in frame.slots if slot.is_spill]
    assert spills
    assert all(max(frame.saved.values()) < offset < 0 for offset in spills)


def test_frequencies_are_the_compilers():
    found = functions()
    assert min(block.frequency for block in found["dies"].blocks) < 0.01
    assert 8 < max(block.frequency for block in found["loop"].blocks) < 10


def test_a_computed_goto_has_its_edges():
    f = functions()["jumps"]
    assert (f.entries, [block.successors for block in f.blocks]) == ((0,), [[1, 2], [1, 2], []])


def test_what_a_landing_pad_reads_is_live_at_the_call():
    f = functions(with_dump=True)["cleans"]
    [_, pad] = f.entries
    call = next(insn for insn in f.insns() if insn.is_call)
    live = liveness(f)[pad][0]
    assert all(bytes_of(call.reads, n) >= bytes_of(live, n) for n in (*range(2, 8), *range(10, 16)))
    assert bytes_of(call.reads, 2)


def test_a_string_in_a_hint_may_look_like_the_place_of_its_insn():
    found = functions(edit=lambda text: re.sub(r"(\[\d+ )v\+0", r'\1MEM[(char *)"f(x) "]+0', text))
    assert [x.flags for x in accesses(found["local"])] == ["v", "v"]
