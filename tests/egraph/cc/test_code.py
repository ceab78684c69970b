"""What `egraph cc` makes of programs, under the flags that real builds use."""

import re

import pytest

from judges.emulators import board
from judges.toolchain.compilers import GCC, egraph_cc

BARE = ("-static", "-nostdlib", "sample.c", "-lgcc")


@pytest.fixture
def compiled(run, tmp_path):
    """The assembly for some C, which must give no warning."""

    def compiled(source, flags="-m68000", program="cc", **settings):
        (tmp_path / "t.c").write_text(source)
        done = run(program, "-O2", *flags.split(), "-S", "-o-", "t.c", **settings)
        assert done.stderr == ""
        return done.stdout

    return compiled


@pytest.mark.parametrize(
    ("flags", "model"),
    [
        ("-O2 -m68000", "m68020"),
        ("-O2 -m68000 -fpic", "m68020"),
        ("-O2 -m68000 -mshort -fno-ivopts", "m68020"),  # With ivopts, GCC 12 itself fails on the sample.
        ("-O2 -m68000 -fno-omit-frame-pointer -ffixed-a5 -fcall-used-d2 -fcall-saved-a1", "m68020"),
        ("-Os -m68000", "m68020"),
        ("-O1 -m68010", "m68020"),
        ("-O3 -m68020", "m68020"),
        ("-O2 -m68060", "m68060"),
        ("-O2 -mcpu=5475", "cfv4e"),
    ],
)
def test_a_program_changes_and_prints_the_same(flags, model, run, reported):
    run("gcc", *flags.split(), *BARE, "-o", "theirs")
    assert any(row["change"] for row in reported(*flags.split(), *BARE, "-o", "ours"))
    expected = run("qemu-m68k", "-cpu", model, "theirs").stdout
    assert expected
    assert run("qemu-m68k", "-cpu", model, "ours").stdout == expected


def test_loops_get_faster_and_stay_right(tmp_path, run):
    outcomes = []
    for compiler in (GCC, egraph_cc()):
        done = compiler.compile(["-O2", "-m68000", "-fno-pic", "-w", "-c", "loops.c"], tmp_path, 600)
        assert (done.process.status, done.process.errors) == (0, "")
        outcomes.append(board.run(board.link([tmp_path / "loops.o"], "68000", tmp_path)))
    theirs, ours = outcomes
    assert ours.output == theirs.output
    assert ours.cycles < theirs.cycles
    assert any(line.startswith(("dbra", "dbf")) for row in done.changes for line in row["after"])


def test_debug_information_changes_no_code(run, tmp_path):
    for name, flags in {"plain": [], "debug": ["-g"]}.items():
        run("cc", "-O2", "-m68000", *flags, "-c", "sample.c")
        run("m68k-linux-gnu-objcopy", "-O", "binary", "-j", ".text", "sample.o", name)
    assert (tmp_path / "plain").read_bytes() == (tmp_path / "debug").read_bytes()


@pytest.mark.parametrize("prefix", ["", "_"])
def test_irregular_functions_are_left_alone_with_a_reason(prefix, reported, run, tmp_path):
    arguments = ["-O2", "-m68000", *["-fleading-underscore"] * len(prefix), "-S", "irregular.c"]
    rows = reported(*arguments)
    assert {row["function"] for row in rows if row["change"]} == {f"{prefix}first", "last"}
    assert {row["function"].removeprefix(prefix): row["reason"] for row in rows if not row["change"]} == {
        "unoptimized": "it is not optimized",
        "for_debugging": "it is not optimized",
        "trapping": "it is compiled with -ftrapv",
        "returns_twice": "it calls setjmp",
        "builtin": "it calls setjmp",
        "inner.0": "it leaves by a nonlocal jump",
        "has_label": "it calls setjmp, or has a nonlocal label",
    }
    ours, theirs = (tmp_path / "irregular.s").read_text(), run("gcc", *arguments, "-o-").stdout
    for name in {row["function"] for row in rows if not row["change"]}:
        assert re.search(rf"(?ms)^{re.escape(name)}:.*?\.size", theirs)[0] in ours


@pytest.mark.parametrize(
    ("declaration", "flags"),
    [("", "-ffixed-d1 -ffixed-a1 -ffixed-d2"), ('register long x asm("d2"), y asm("d3");', "-ffixed-d1")],
)
def test_a_register_with_another_duty_is_not_used(declaration, flags, compiled):
    source = "void f(unsigned *p, int n) { while (n--) p[n] = p[n] * 100000 + (p[n] >> 24) * 77777; }"
    text = compiled(declaration + source, f"-m68020 {flags}")
    assert not [name for name in re.findall(r"\b[ad]\d", declaration + flags) if f"%{name}" in text]


@pytest.mark.parametrize(
    ("flag", "names"), [("-mpcrel", "sample loops"), ("-fpic", "sample loops"), ("-msep-data", "sample")]
)
def test_position_independent_code_gets_no_absolute_address(flag, names, run):
    run("cc", "-O2", "-m68000", flag, "-w", "-c", *(f"{name}.c" for name in names.split()))
    relocations = run("m68k-linux-gnu-objdump", "-dr", *(f"{name}.o" for name in names.split())).stdout
    assert "R_68K_" in relocations
    assert not re.search(r"R_68K_(?:32|16)\b", relocations)


def test_an_exception_passes_through_changed_functions(run, reported, tmp_path):
    (tmp_path / "t.cc").write_text("""
        static long cleaned;
        struct Guard { long n; ~Guard() { cleaned += n; } };
        [[gnu::noipa]] void check(long x) { if (x > 1000) throw x; }
        [[gnu::noipa]] long work(unsigned char a, long b) {
            Guard guard{a * (b & 255)};
            for (long i = 0; ; i++) check(i * (a & 15) + (unsigned long) b / 10);
        }
        int main() { try { work(7, 300); } catch (long x) { return x != 1003 || cleaned != 308; } return 2; }
    """)
    rows = reported("-O2", "-m68000", "-static", "t.cc", EGRAPH_GCC="m68k-linux-gnu-g++")
    assert any(row["change"] and "work" in row["function"] for row in rows)
    run("qemu-m68k", "a.out")


@pytest.mark.parametrize("cpu", ["-m68000", "-m68020"])
def test_a_volatile_that_is_written_back_is_read_and_written(compiled, cpu):
    source = """
        void word(volatile unsigned short *p) { *p = *p; }
        void nothing(volatile unsigned long *p) { *p |= 0; }
        void field(volatile char *p, int i) { p[i + 3] = p[3 + i]; }
        void twice(volatile short *p, volatile short *q) { if (p == q) *p = *q; }
    """
    for program in ("cc", "gcc"):
        functions = re.split(r"(?m)^\w+:$", compiled(source, cpu, program))[1:]
        assert [len(re.findall(r"\(%a\d", function)) for function in functions] == [2] * 4


LINKED = "void g(char *); int f(int a) { char t[32]; g(t); return t[a]; }"


def test_a_frame_pointer_that_an_attribute_asks_for_stays(compiled):
    assert "link" not in compiled(LINKED)
    assert "link" in compiled('#pragma GCC optimize "no-omit-frame-pointer"\n' + LINKED)


def test_a_frame_pointer_that_an_object_asked_for_stays_at_link_time(run, tmp_path):
    (tmp_path / "t.c").write_text(LINKED)
    GCC.output(["-O2", "-flto", "-fno-omit-frame-pointer", "-c", "t.c"], tmp_path)
    done = run("cc", "-O2", "-flto", "-r", "-flinker-output=nolto-rel", "t.o", "-o", "r.o")
    assert done.stderr == "" and b"\x4e\x56\xff\xe0" in (tmp_path / "r.o").read_bytes()  # link.w %a6,#-32


def test_an_endless_loop_is_hot(compiled):
    """GCC gives it a frequency of 0."""
    text = compiled("""
        extern unsigned long score, shown; extern short factor; extern long product;
        void wait_for_frame(void);
        void play(void) { for (;;) { shown = score / 10; product = factor * product; wait_for_frame(); } }
    """)
    loop = text[text.index(re.findall(r"jra (\S+)", text)[-1] + ":") :]
    assert "lea" not in loop
    assert len({*re.findall(r"jsr (\S+)", loop)}) == 1  # GCC may write the body twice.


def test_a_users_numeric_label_is_not_taken(compiled):
    text = compiled("""
        void skip_division(int skip, volatile unsigned long *cell, unsigned short divisor) {
            __asm__ volatile("tst.l %0\\n\\tjne 1f" : : "d"(skip) : "cc");
            cell[0] = cell[1] / divisor;
            __asm__ volatile("1:");
        }
    """)
    assert len(re.findall(r"(?m)^\s*\d+:", text)) == 1


@pytest.mark.parametrize(
    ("source", "flags", "has", "lacks"),
    [
        ("unsigned f(unsigned x) { return x / 10; }", "-m68000 -fleading-underscore", "_f:", "jsr"),
        (
            "short f(short a, short b, unsigned char t) { return a + ((b - a) * t >> 8); }",
            "-m68000",
            "mul",
            "jsr",
        ),
        ("long f(long x) { return x * 12345; }", "-m68020-60 -mnobitfield", "muls.l", "lsl"),
        ("unsigned f(unsigned x) { return x >> 13 & 31; }", "-m68020 -mnobitfield", "rts", "bf"),
        ("long f(long x) { return x * 100; }", "-mcpu=5206", "add", "muls.l"),
        ("unsigned f(unsigned s) { return s * 1103515245u + 12345; }", "-m68020", "muls.l", "lsl"),
        ("int f(short *p) { return *p >> 3; }", "-mcpu=5475", "mvs.w", "ext"),
        ("int f(unsigned char *p) { return *p; }", "-mcpu=51qe", "mvz.b", "clr"),
    ],
)
def test_the_flags_choose_the_instructions(source, flags, has, lacks, compiled):
    text = compiled(source, flags)
    assert has in text
    assert f"\t{lacks}" not in text
