"""`egraph cc` in the place of GCC: the flags and build tools that people use."""

import json
import sys

import pytest

BARE = ("-static", "-nostdlib", "sample.c", "-lgcc")


def changes(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


@pytest.mark.parametrize(
    ("flags", "model"),
    [
        ("-O2 -m68000", "m68020"),
        ("-O2 -m68000 -g", "m68020"),
        ("-O2 -m68000 -flto", "m68020"),
        ("-O2 -m68000 -fpic", "m68020"),
        ("-O2 -m68000 -mshort -fno-ivopts", "m68020"),  # With ivopts, GCC 12 itself fails on the sample.
        ("-O2 -m68000 -fno-omit-frame-pointer -ffixed-a5 -pipe", "m68020"),
        ("-Os -m68000", "m68020"),
        ("-O1 -m68010", "m68020"),
        ("-O3 -m68020", "m68020"),
        ("-O2 -m68030", "m68030"),
        ("-O2 -m68040", "m68040"),
        ("-O2 -m68060", "m68060"),
        ("-O2 -mcpu32", "m68020"),
        ("-O2 -mcpu=5475", "cfv4e"),
    ],
)
def test_a_program_changes_and_prints_the_same(flags, model, run, tmp_path):
    run("gcc", *flags.split(), *BARE, "-o", "theirs")
    assert not run("cc", *flags.split(), *BARE, "-o", "ours", EGRAPH_REPORT="report.json").stderr
    assert changes(tmp_path / "report.json")
    expected = run("qemu-m68k", "-cpu", model, "theirs").stdout
    assert expected
    assert run("qemu-m68k", "-cpu", model, "ours").stdout == expected


def test_debug_information_changes_no_code(run, tmp_path):
    for name, flags in {"plain": [], "debug": ["-g"]}.items():
        run("cc", "-O2", "-m68000", *flags, "-c", "sample.c")
        run("m68k-linux-gnu-objcopy", "-O", "binary", "-j", ".text", "sample.o", name)
    assert (tmp_path / "plain").read_bytes() == (tmp_path / "debug").read_bytes()


@pytest.mark.parametrize(
    ("flags", "settings"), [("-O2", {"EGRAPH_MAX_CHANGES": 0}), ("-O0", {}), ("-Og", {}), ("-O2 -E", {})]
)
def test_the_output_is_gccs_own(flags, settings, run):
    arguments = [*flags.split(), "-m68000", "-S", "-o-", "sample.c"]
    assert run("cc", *arguments, **settings).stdout == run("gcc", *arguments).stdout


def test_gccs_errors_and_status_come_through(run, tmp_path):
    (tmp_path / "bad.c").write_text("int f(void) { return x; }\n")
    ours, theirs = (run(name, "-O2", "-c", "bad.c", status=1) for name in ("cc", "gcc"))
    assert ours.stderr == theirs.stderr


def test_a_parallel_make_gives_the_objects_of_a_serial_one(run, tmp_path):
    names = [f"unit{n}" for n in range(4)]
    for n, name in enumerate(names):
        (tmp_path / f"{name}.c").write_text(
            f"long f(unsigned char x, long y) {{ return x * {n}071L + y; }}\n"
        )
    (tmp_path / "Makefile").write_text(f"CFLAGS = -O2 -m68000\nall: {' '.join(f'{x}.o' for x in names)}\n")
    built = []
    for jobs in ("-j2", "-j1"):
        assert not run("make", "-B", jobs, f"CC={sys.executable} -m egraph cc").stderr
        built.append([(tmp_path / f"{name}.o").read_bytes() for name in names])
    assert built[0] == built[1]


def test_another_gcc_is_run_with_no_optimization_flag_of_ours(run, tmp_path):
    wrapper = tmp_path / "my gcc"
    wrapper.write_text('#!/bin/sh\necho "$@" > arguments\nexec m68k-linux-gnu-gcc -m68000 "$@"\n')
    wrapper.chmod(0o755)
    assembly = run("cc", "-O2", "-S", "-o-", "sample.c", EGRAPH_GCC=wrapper).stdout
    plugin, *rest = (tmp_path / "arguments").read_text().split()
    assert plugin.startswith("-fplugin=")
    assert rest == ["-O2", "-S", "-o-", "sample.c"]
    assert "jsr __mulsi3" not in assembly
    assert "muls.l" not in assembly
    assert "jsr __mulsi3" in run("gcc", "-m68000", *rest).stdout


def test_a_name_stays_text(run, tmp_path):
    name = 'odd "name" $(x);é.c'
    (tmp_path / name).write_text(
        'extern short t[] __asm__("a$b.c");\nlong f(long i) { return t[i] * 300L; }\n'
    )
    done = run("cc", "-O2", "-m68000", "-c", name, "-o", "t.o", EGRAPH_REPORT="report.json")
    assert not done.stderr
    assert {row["file"] for row in changes(tmp_path / "report.json")} == {name}
    assert "a$b.c" in run("m68k-linux-gnu-nm", "t.o").stdout


@pytest.mark.parametrize("cpu", ["5475", "54455", "51qe"])
def test_coldfire_keeps_the_instructions_of_its_later_isas(cpu, run, tmp_path):
    (tmp_path / "t.c").write_text(
        "int f(short *p) { return *p >> 3; }\nint g(unsigned char *p) { return *p; }\n"
    )
    assembly = run("cc", "-O2", f"-mcpu={cpu}", "-S", "-o-", "t.c").stdout
    assert "mvs.w" in assembly
    assert "mvz.b" in assembly


def test_a_cpu_with_a_cache_pays_few_bytes_for_a_cycle(run, tmp_path):
    (tmp_path / "t.c").write_text("unsigned next(unsigned s) { return s * 1103515245u + 12345; }\n")
    assert "muls.l" in run("cc", "-O2", "-m68020", "-S", "-o-", "t.c").stdout
