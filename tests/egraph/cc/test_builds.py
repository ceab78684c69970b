"""`egraph cc` in the place of GCC: the ways in which builds call it."""

import os
import shutil
import sys

import pytest

SMALL = ("-O2", "-m68000", "small.c")
BARE = ("-O2", "-m68000", "-static", "-nostdlib")


def calls_helper(run, name):
    return "__mulsi3" in run("m68k-linux-gnu-objdump", "-dr", name).stdout


@pytest.mark.parametrize(
    "flags",
    [
        "-pipe",
        "-g3",
        "-save-temps",
        "-MD",
        "-MMD -MF other.d -o other.o",
        "-x c++",
        "-flto -ffat-lto-objects",
        "-flto=2 -fno-lto",
        "-fcompare-debug",
        "-fdump-rtl-final -fdump-tree-optimized -fdump-rtl-combine",
        "-dP -dA -fverbose-asm",
        "-Wa,--bitwise-or -g",
        "-Wa,--register-prefix-optional",
        "-gsplit-dwarf -g --coverage -fstack-usage",
    ],
)
def test_the_code_is_ours_and_the_files_are_those_of_gcc(flags, run, tmp_path):
    temporary = tmp_path / "temporary"
    temporary.mkdir()
    before, made = set(tmp_path.iterdir()), {}
    for program in ("gcc", "cc"):
        for path in set(tmp_path.iterdir()) - before:
            path.unlink()
        assert run(program, "-c", *flags.split(), *SMALL, TMPDIR=temporary, EGRAPH_LINGER=0).stderr == ""
        made[program] = sorted(path.name for path in set(tmp_path.iterdir()) - before)
        [code] = [name for name in made[program] if name.endswith(".o")]
        assert calls_helper(run, code) == (program == "gcc")
    assert made["cc"] == made["gcc"]
    assert [path for path in temporary.rglob("*") if path.is_file()] == []


def test_every_way_to_ask_for_assembly_gives_the_same(run, tmp_path):
    text = run("cc", *SMALL, "-S", "-o", "-").stdout
    assert "jsr __mulsi3" not in text and "|" not in text
    assert run("cc", *SMALL, "-S", "-pipe", "-o", "/dev/stdout").stdout == text
    shutil.copy(tmp_path / "small.c", tmp_path / "copy.c")
    (tmp_path / "data.c").write_text("int x = 1;\n")
    (tmp_path / "options").write_text("-O2 '-m68000'\n-S")
    run("cc", "@options", "small.c", "data.c", "copy.c")
    assert (tmp_path / "small.s").read_text() == text
    assert (tmp_path / "copy.s").read_text() == text.replace("small.c", "copy.c")
    assert (tmp_path / "data.s").read_text() == run("gcc", "@options", "data.c", "-o-").stdout
    piped = run("cc", "@options", "-o-", "-xc", "-", given=(tmp_path / "small.c").read_text()).stdout
    assert piped == text.replace("small.c", "<stdin>")


@pytest.mark.parametrize(
    ("flags", "settings"),
    [
        ("-O2 -g", {"EGRAPH_MAX_CHANGES": 0}),
        ("", {}),
        ("-O2 -O0", {}),
        ("-Og -g", {}),
        ("-O2 -E", {}),
        ("-O2 -g -ftrapv", {}),
        ("-O2 -fnon-call-exceptions", {}),
        ("-O2 -flto -frandom-seed=1", {}),
    ],
)
def test_the_output_is_gccs_own(flags, settings, run):
    arguments = [*flags.split(), "-m68000", "-S", "-o-", "small.c"]
    assert run("cc", *arguments, **settings).stdout == run("gcc", *arguments).stdout


def test_a_fat_object_is_the_same_each_time(run):
    arguments = [*SMALL, "-S", "-o-", "-flto", "-ffat-lto-objects", "-frandom-seed=1"]
    assert run("cc", *arguments).stdout == run("cc", *arguments).stdout


@pytest.mark.parametrize("suffix", ["s", "S"])
def test_users_assembly_is_left_alone(suffix, run, tmp_path):
    (tmp_path / f"own.{suffix}").write_text(run("gcc", *SMALL, "-S", "-dP", "-dA", "-o-").stdout)
    for program in ("cc", "gcc"):
        run(program, "-O2", "-m68000", "-c", f"own.{suffix}", "-o", program)
    assert (tmp_path / "cc").read_bytes() == (tmp_path / "gcc").read_bytes()


def test_a_precompiled_header_is_made_and_used(run, tmp_path):
    (tmp_path / "all.h").write_text((tmp_path / "small.c").read_text())
    run("cc", "-O2", "-m68000", "all.h")
    (tmp_path / "all.h").write_text("#error the header was read again\n")
    (tmp_path / "t.c").write_text('#include "all.h"\n')
    assert run("cc", "-O2", "-m68000", "-Winvalid-pch", "-c", "t.c").stderr == ""
    assert not calls_helper(run, "t.o")


@pytest.mark.parametrize(("name", "flag"), [("own.specs", "-specs=own.specs"), ("specs", "-B./")])
def test_users_specs_count(name, flag, run, tmp_path):
    builtin = run("gcc", "-dumpspecs").stdout * (name == "specs")
    (tmp_path / name).write_text(builtin + "*cc1_options:\n+ -fleading-underscore\n\n")
    assert run("cc", flag, "-c", *SMALL).stderr == ""
    assert not calls_helper(run, "small.o")
    assert "_scale" in run("m68k-linux-gnu-nm", "small.o").stdout


def test_a_link_time_build_counts_its_changes_over_all_partitions(run, reported):
    run("gcc", *BARE, "sample.c", "-lgcc", "-o", "theirs")
    run("cc", *BARE, "-flto", "-c", "sample.c")
    link = ("-static", "-nostdlib", "-flto=4", "-flto-partition=max", "sample.o", "-lgcc", "-o", "ours")
    rows = reported(*link)
    assert len({row["function"] for row in rows}) > 2
    assert {row["file"] for row in rows} == {"sample.c"}
    assert [row["change"] for row in rows] == list(range(1, len(rows) + 1))
    assert run("qemu-m68k", "ours").stdout == run("qemu-m68k", "theirs").stdout
    assert reported(*link, EGRAPH_MAX_CHANGES=len(rows) - 2) == rows[:-2]


def test_what_was_compiled_at_o0_stays_so_at_link_time(run, reported):
    run("cc", "-O0", "-m68000", "-flto", "-c", "small.c")
    [row] = reported("-O2", "-m68000", "-flto", "-r", "-flinker-output=nolto-rel", "small.o")
    assert (row["change"], row["reason"]) == (None, "it is not optimized")


def test_gccs_errors_and_status_come_through(run, tmp_path):
    (tmp_path / "bad.c").write_text("int f(void) { return x; }\n")
    for step in ("-c", "-S"):
        ours, theirs = (run(name, "-O2", step, "bad.c", status=1) for name in ("cc", "gcc"))
        assert ours.stderr == theirs.stderr
    assert [path.name for path in tmp_path.glob("bad.*")] == ["bad.c"]
    assert "no/t.s: No such file" in run("cc", *SMALL, "-S", "-o", "no/t.s", status=1).stderr


def test_a_parallel_make_gives_the_objects_of_a_serial_one(run, tmp_path):
    names = [f"unit{n}" for n in range(3)]
    for n, name in enumerate(names):
        (tmp_path / f"{name}.c").write_text(f"long f(unsigned char x, long y) {{ return x * {n}071L + y; }}")
    (tmp_path / "Makefile").write_text(f"CFLAGS = -O2 -m68000\nall: {' '.join(f'{x}.o' for x in names)}\n")
    built = []
    for jobs in ("-j2", "-j1"):
        assert not run("make", "-B", jobs, f"CC={sys.executable} -m egraph cc").stderr
        built.append([(tmp_path / f"{name}.o").read_bytes() for name in names])
    assert built[0] == built[1]


def test_another_gcc_is_run_with_no_flag_of_ours_but_the_specs(run, tmp_path):
    wrapper = tmp_path / "my gcc"
    wrapper.write_text('#!/bin/sh\necho "$@" > arguments\nexec m68k-linux-gnu-gcc -m68000 "$@"\n')
    wrapper.chmod(0o755)
    assembly = run("cc", "-O2", "-S", "-o-", "small.c", EGRAPH_GCC=wrapper).stdout
    specs, *rest = (tmp_path / "arguments").read_text().split()
    assert not os.path.exists(specs.removeprefix("-specs="))
    assert rest == ["-O2", "-S", "-o-", "small.c"]
    assert assembly == run("cc", *SMALL, "-S", "-o-").stdout


def test_a_name_stays_text(run, reported, tmp_path):
    name = 'odd "name" %g $(x);é.c'
    (tmp_path / name).write_text(
        'extern short t[] __asm__("a$b.c");\nlong f(long i) { return t[i] * 300L * (short) i; }\n'
        "long g(unsigned char x, long y) { return x * (y & 255); }\n"
    )
    assert {row["file"] for row in reported("-O2", "-m68000", "-c", name, "-o", "%b t.o")} == {name}
    assert "a$b.c" in run("m68k-linux-gnu-nm", "%b t.o").stdout
