"""What the text of a function does not show, and its new code must respect all the same."""

import re

BARRIERS = {
    "empty": 'asm volatile("" ::: "memory")',
    "blank": 'asm volatile(" " ::: "memory")',
    "comment": 'asm volatile("/* sync */" ::: "memory")',
    "data": r'asm volatile(".pushsection .notes\n.long 1\n.popsection" ::: "memory")',
    "operand": 'asm("" : "+m"(x))',
}
SOURCE = """
extern int x, y[4];
register int shared asm("d7");
void idle(void) { shared = x * y[0]; for (;;); }
int main(void) { int a = x; asm volatile("" ::: "memory"); return a + x; }
void wanted(int a) { asm volatile("" :: "d"(a + 77)); }
__attribute__((interrupt)) void next(void);
__attribute__((interrupt)) void first(void) { y[0] = y[1] = y[2] = y[3] = 100; next(); }
""" + "".join(f"int {name}(void) {{ int a = x; {asm}; return a + x; }}\n" for name, asm in BARRIERS.items())


def test_barriers_their_inputs_and_chained_handlers(run):
    done = run("cc", "-m68000", "-O2", "-fno-ipa-icf", "-S", "-o", "-", "-xc", "-", given=SOURCE)
    code = dict(re.findall(r"(?ms)^(\w+):$(.*?)\.size", done.stdout))
    assert done.stderr == ""
    assert {name: code[name].count(" x,") for name in BARRIERS} == dict.fromkeys(BARRIERS, 2)
    assert code["main"].count(" x,") == 2
    assert not re.search(r"[xy]\+", code["idle"]), "all of the product counts"
    assert "#77" in code["wanted"]
    assert "jra next" in code["first"]
    saved = re.findall(r"(%[ad]\d),-\(%sp\)", code["first"])
    assert set(saved) == set(re.findall(r"%[ad]\d", code["first"]))
    assert re.findall(r"\(%sp\)\+,(%[ad]\d)", code["first"]) == saved[::-1]
