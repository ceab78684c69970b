"""How much assembly is lifted, whether the exact 68000 agrees, and how the time grows."""

import gc
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import click

from bench.asm import corpus
from egraph.passes.flags import drop_tests
from extract.target.cost import Goal
from extract.target.target import target_for
from judges.programs import scrambling
from judges.toolchain import gcc
from rtl.asm.hints import InsnHint, read_hints
from rtl.asm.lift import Assumptions, lift, simplified
from rtl.asm.lift.simplify.conditions import AddedTest
from rtl.asm.syntax import load_assembly, read_assembly
from rtl.asm.table import effect_of
from rtl.flow.change import applied
from rtl.flow.function import Function
from rtl.flow.liveness import liveness
from rtl.flow.patterns import is_understood
from rtl.host.processes import collect_rarely
from rtl.insn.liftable import is_counted_branch, is_division
from rtl.source import InputError
from rtl.statement import Listing

_CPUS = ("68040", "cpu32", "cfv4e")
_LIBRARY = """
void abort(void) { __builtin_trap(); }
void exit(int status) { __builtin_trap(); }
void *memcpy(char *to, char *from, long n) { for (long i = 0; i < n; i++) to[i] = from[i]; return to; }
void *memset(char *to, int byte, long n) { while (n--) to[n] = byte; return to; }
"""


def _opaque(functions: Sequence[Function]) -> int:
    return sum(bool(insn.opaque) for function in functions for insn in function.insns())


def _cpu_of(listing: Listing) -> str:
    """The one that lacks the fewest of its instructions."""
    instructions = {each.instruction for each in listing.statements if each.instruction}
    return min(_CPUS, key=lambda cpu: sum(effect_of(each, cpu) is None for each in instructions))


def report(title: str, paths: Sequence[Path]) -> None:
    counts: Counter[str] = Counter()
    for path in paths:
        try:
            listing = load_assembly(str(path))
        except InputError:
            counts["unread"] += 1
            continue
        functions = lift(listing, _cpu_of(listing))
        counts.update(opaque=_opaque(functions), insns=sum(1 for each in functions for _ in each.insns()))
        for function in functions:
            counts.update(functions=1, lifted=not function.refusal, whole=not _opaque([function]))
            if function.refusal:
                click.echo(f"{path}:{function.refusal.line}: {function.refusal.cause}", err=True)
    click.echo(
        f"{title}: {counts['lifted']} of {counts['functions']} functions lifted, {counts['whole']} with no "
        f"opaque insn; {counts['opaque']} of {counts['insns']} insns opaque; {counts['unread']} files unread"
    )


@click.group(commands=corpus.commands(report, (".s", ".asm")))
def main() -> None:
    collect_rarely()


@main.command()
@corpus.compilers_option
@corpus.count_option
def scramble(compilers: tuple[str, ...], count: int) -> None:
    """Run the start of each torture test for the 68000, with all that is dead changed at every step."""

    def build(folder: Path) -> None:
        (folder / "a.c").write_text(_LIBRARY)
        gcc.tool("gcc", "-w", "-c", "-O1", "-m68000", "-fno-builtin", "a.c", cwd=folder)

    library = gcc.cached("scrambling", _LIBRARY, build) / "a.o"
    for compiler in compilers:
        counts: Counter[str] = Counter()
        for path in (path for path in corpus.compiled_files(compiler, count) if "68000" in path.name):
            listing = load_assembly(str(path))
            try:
                image = scrambling.link(listing, [library])
                scrambling.check(image, lift(listing, "68000", Assumptions(gcc_abi=True)), "main", steps=4000)
                counts["agree"] += 1
            except (gcc.ToolError, KeyError):
                counts["need a library or have no main"] += 1
            except scrambling.Contradiction as error:
                counts["disagree"] += 1
                click.echo(f"{path}: {error}", err=True)
        click.echo(f"{compiler}: " + ", ".join(f"{n} {name}" for name, n in counts.items()))


@main.command()
@click.argument("paths", nargs=-1, type=click.Path(exists=True, dir_okay=False, path_type=Path))
def patterns(paths: tuple[Path, ...]) -> None:
    """How many instructions of files from `-dP` get a pattern. One for the 68000 has that in its name."""
    counts: Counter[str] = Counter()
    for path in paths:
        listing, cpu = load_assembly(str(path)), "68000" if "68000" in path.name else "68020"
        hints = read_hints(listing).insns
        by_line = {listing.statements[at].line: hint for at, hint in hints.items()}
        for plain in lift(listing, cpu, Assumptions(gcc_abi=True)):
            function = simplified(plain, listing, cpu)
            changes = drop_tests(function, target_for(cpu, next(iter(Goal))))
            counts.update(change.reasons[0] for change in changes)
            left = (x for insn in applied(function, changes).insns() for x in insn.code)
            counts["added tests that stay"] += sum(isinstance(x, AddedTest) for x in left)
            for insn in function.insns():
                for statement in (x for x in insn.code if not isinstance(x, AddedTest)):
                    is_plain = _is_plain(by_line.get(statement.line))
                    counts.update(
                        {"instructions": 1, "with a pattern": bool(insn.pattern), "plain in GCC": is_plain}
                    )
                    counts["both"] += is_plain and bool(insn.pattern)
    click.echo(", ".join(f"{count} {name}" for name, count in counts.items()))


def _is_plain(hint: InsnHint | None) -> bool:
    """Whether GCC's insn is a set or a branch that has a meaning, and saves or restores nothing."""
    insn = hint.insn if hint else None
    if not (hint and insn and insn.pattern) or "f" in insn.flags or "(post_inc:SI (reg/f:SI 15" in hint.text:
        return False
    return is_understood(insn.pattern) or is_counted_branch(insn.pattern) or is_division(insn.pattern)


def _seconds(data: bytes) -> float:
    listing = read_assembly(data)
    for cached in [x for x in gc.get_objects() if type(x).__name__ == "_lru_cache_wrapper"]:
        if cached.__module__.startswith(("rtl.asm.lift", "rtl.flow")) or cached.__name__ == "effect_of":
            cached.cache_clear()
    gc.collect()
    start = time.process_time()
    for function in lift(listing, "68000", Assumptions(gcc_abi=True)):
        liveness(function)
    return time.process_time() - start


@main.command()
def growth() -> None:
    """The CPU time of lifting and liveness for ten times an input, against the mean of ten runs on it."""
    _seconds(b"\tnop")  # This reads the tables.
    for name, (make, count) in corpus.SHAPES.items():
        half = (count + 1) // 2
        small, large = make(half), make(10 * half)
        before, seconds, after = (sum(map(_seconds, runs)) for runs in ([small] * 5, [large], [small] * 5))
        ratio = 10 * seconds / (before + after)
        click.echo(f"{name:24}{len(large.splitlines()):8} lines {seconds:6.2f} s {ratio:5.1f} times")
