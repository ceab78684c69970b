"""The CPU and the goal, from the options that GCC's driver gives its compiler."""

import shlex

import pytest

from egraph.cc.flags import read_flags
from extract.target.load import description


def flags_of(run, given):
    [line] = [
        x for x in run("gcc", "-###", "-S", *given.split(), "small.c").stderr.splitlines() if "/cc1 " in x
    ]
    return read_flags(shlex.split(line))


@pytest.mark.parametrize(
    ("given", "cpu"),
    [
        ("", "68020"),
        ("-m68020 -m68000", "68000"),
        ("-m68000 -mtune=68060", "68000"),
        ("-march=68010", "68010"),
        ("-m68020 -mtune=68040", "68040"),
        ("-m68040 -mtune=68000", "68020"),
        ("-m68060 -mtune=68020", "68060"),
        ("-m68020-40", "68020"),
        ("-m68020-60 -mnobitfield", "68060"),
        ("-mcpu32", "cpu32"),
        ("-m5200", "5206"),
        ("-march=isab", "cfv4"),
        ("-m68000 -o -mcpu=68060", "68000"),
    ],
)
def test_the_cpu(given, cpu, run):
    assert description().cpus.named(flags_of(run, given).cpu) == cpu


def test_we_know_every_cpu_that_gcc_does(run):
    listed = run("gcc", "--help=target", LC_ALL="C").stdout.split("Known M68K")
    names = [
        name for part in listed if part.startswith((" CPUs", " ISAs")) for name in part.split(":")[1].split()
    ]
    assert len(names) > 100
    assert all(description().cpus.named(read_flags([f"-mcpu={name}"]).cpu) for name in names)


def test_the_last_flag_counts(run):
    first, second = "-O2 -ftrapv -fpic -mnobitfield", "-Os -fno-trapv -fno-pic -mbitfield"
    one, other = flags_of(run, f"{second} {first}"), flags_of(run, f"{first} {second}")
    assert (one.for_size, bool(one.refusal), one.fixed, bool(one.lacking)) == (False, True, ("a5",), True)
    assert (other.for_size, other.refusal, other.fixed, other.lacking) == (True, "", (), ())
