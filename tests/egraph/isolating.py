"""Runs some of the passes by themselves, with the writer, the checks and the prover."""

from unittest.mock import patch

from egraph.jobs import assembly
from egraph.passes.table import PASSES
from egraph.search.options import Options
from extract.target.cost import Goal
from judges.toolchain import gcc
from rtl.asm.lift import Assumptions
from rtl.asm.syntax import read_assembly


def function(*lines, name="f"):
    return "".join(f"\t{x}\n" for x in (f".globl {name}", f".type {name},@function\n{name}:", *lines))


def hinted(source, folder, *flags):
    """The assembly of some C with its hints, and the dump that goes with it."""
    (folder / "t.c").write_text(source)
    cpu = [] if any(x.startswith("-mcpu") for x in flags) else ["-m68000"]
    flags = ("-O2", *cpu, "-fno-pic", "-w", *flags, "-dP", "-dA", "-fdump-rtl-final=t.rtl")
    return gcc.tool("gcc", "-S", *flags, "-o-", "t.c", cwd=folder), (folder / "t.rtl").read_text()


def through(names, text, dump="", cpu="68000", goal=Goal.SPEED, verify=True, plain=True, abi=True, **more):
    """There must be no warning, and with `verify` each change must be proved."""
    request = assembly.AssemblyRequest(
        options=Options(cpu=cpu, goal=goal, verify=verify, scope="function"),
        assumptions=Assumptions() if dump else Assumptions(abi, plain),
        dump=dump,
        **more,
    )
    with patch.object(assembly, "PASSES", [x for x in PASSES if x.name in names or x.finishes]):
        done = assembly.improve_assembly(read_assembly(text.encode()), request)
    reasons = [*done.warnings, *(row.reason for row in done.rows if row.reason)]
    assert not reasons, reasons
    assert not verify or {row.verdict for row in done.rows} <= {"proved"}
    return done


def code(done, name="f"):
    """The instructions and the named labels of one function."""
    text = done.text.decode().partition(f"\n{name}:")[2].partition("\t.globl")[0]
    lines = (" ".join(line.partition("|")[0].replace("%", "").split()) for line in text.splitlines())
    return [line for line in lines if line and line[0] not in ".#"]
