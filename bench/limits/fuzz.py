"""Fuzzes the reader of RTL, of rule files, of machine descriptions or of assembly, with atheris.

A reader may accept its input or raise `InputError`. Any other exception is a fault, and so is an input that
takes seconds or gigabytes. The shortest input for each place of fault is kept, and the run goes on.
FOLDER gets the faults, and the corpus from which the next run starts. This needs the extra `fuzz`.
"""

import contextlib
import os
import random
import re
import resource
import signal
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from copy import deepcopy
from pathlib import Path

import click

ROOT = Path(__file__).parents[2]
LONGEST = 3000
SLOW_SECONDS = 3
MEMORY = 2 << 30

_TOKEN = re.compile(rb"[-\w@<>*]+")
_NUMBERS = [b"%d" % n for n in (0, -1, 15, 24, 25, 32, 64, 1 << 31, 1 << 32, 1 << 63, -1 << 63, 10**30)]
_PROGRAM = """int g(int); extern short t[];
int f(int *p, int n) { switch (n) { case 1: return t[*p]; case 2: return g(1); case 3: return *p++ / 9;
                                    case 4: return 7; case 5: asm("nop"); } return 0; }
int h(int *p) { return *p ? g(p[1]) : 2; }
int k(char c) { return c > 3; }"""


def read_rtl(data: bytes) -> None:
    """What is accepted must print as text that is accepted."""
    from rtl.host.files import decode
    from rtl.program import Region
    from rtl.source import InputError, Source
    from rtl.syntax.printer import show
    from rtl.text.chain import Chain
    from rtl.text.files import read
    from rtl.text.listing import show_block, show_function

    for job in read(decode(data)):
        if isinstance(job, Chain):
            text = show_function(job)
        else:
            text = "\n".join(show_block(job)) if isinstance(job, Region) else show(job.rtx)
        try:
            read(Source(text))
        except InputError as error:
            raise AssertionError(f"it does not read back: {error}") from None


def read_pd(data: bytes) -> None:
    from rewrites.pd.ruleset import read_forms
    from rtl.c.parse import UnsupportedError
    from rtl.host.files import decode

    for form in read_forms(decode(data)):
        with contextlib.suppress(UnsupportedError):  # The prover makes a verdict of it.
            _ = form.rules


def read_md(data: bytes) -> None:
    """As each of `check`, `recog --md` and `optimize --md` reads it."""
    from extract.recog.reading import definitions_of
    from extract.target.description import Description
    from extract.target.load import description
    from extract.target.user.files import add_files
    from rewrites.gcc_order.lint.templates import in_templates
    from rtl.host.files import decode
    from rtl.md import read
    from rtl.source import InputError

    macros, ours = read.Macros(), description()
    forms = read.read_md(decode(data, str(ROOT / "examples/fuzzed.md")), macros)
    with contextlib.suppress(InputError):
        in_templates(forms)
    with contextlib.suppress(InputError):
        definitions_of(forms, macros)
    add_files(Description(constraints=dict(ours.constraints), cpus=deepcopy(ours.cpus)), forms, macros)


def read_asm(data: bytes) -> None:
    """What is accepted must be written back, and mean the same once it is annotated."""
    from egraph.jobs.annotation import annotated, blocks_of
    from extract.target.cost import Goal
    from extract.target.target import target_for
    from rtl.asm.syntax import read_assembly
    from rtl.asm.write import encoded, rewritten
    from rtl.source import InputError

    def annotate(data: bytes) -> tuple[bytes, list[object]]:
        listing = read_assembly(data)
        blocks = blocks_of(listing, target_for("68020", Goal.SPEED))
        return annotated(listing, blocks, "68020"), [
            x.instruction for x in listing.statements if x.instruction
        ]

    listing = read_assembly(data)
    assert encoded(listing) == data
    rewritten(listing, {at: [x.instruction] for at, x in enumerate(listing.statements) if x.instruction})
    once = annotate(data)
    try:
        assert annotate(once[0]) == once
    except InputError as error:
        raise AssertionError(f"it does not read back: {error}") from None


READERS = {"rtl": read_rtl, "pd": read_pd, "md": read_md, "asm": read_asm}


def seeds(reader: str) -> Iterator[str]:
    """The paragraphs of the project's own files, and for RTL some dumps."""
    from judges.toolchain import assembler, gcc

    folders = ("examples", "tests", "rewrites", "extract")
    for path in sorted(path for folder in folders for path in (ROOT / folder).rglob(f"*.{reader}")):
        yield from (text := path.read_text(), *text.split("\n\n")[:12])
    if reader == "pd":
        yield from (ROOT / "tests/rewrites/pd/language.txt").read_text().split("\n\n")
        yield from gcc.source("gcc/match.pd").read_text().split("\n\n")[::6]
    elif reader == "md":
        for name in ("m68k.md", "predicates.md", "constraints.md", "cf.md", "sync.md"):
            yield from gcc.source(f"gcc/config/m68k/{name}").read_text().split("\n\n")[::5]
    elif reader == "asm":
        written = (ROOT / "tests/samples/gnu.s").read_text()
        yield from (written, *written.split("\n\n"), written.replace("%", ""), f"#define n %d0\n{written}")
        lines = list(assembler.instructions())[::37]
        yield from ("".join(f"\t{line}\n" for line in lines[start::60]) for start in range(60))
        program = gcc.cached("text", _PROGRAM, lambda folder: (folder / "t.c").write_text(_PROGRAM)) / "t.c"
        yield from (
            gcc.tool("gcc", "-S", "-O2", flag, program, "-o-") for flag in ("-m68000", "-fpic", "-dA")
        )
    else:
        for dump in gcc.dumps_of_text(_PROGRAM, passes=(*gcc.PASSES, "cse1-blocks")):
            yield from re.split(r"(?=;; Function)", dump.read_text())
            yield from re.split(r"\n(?=\()", dump.read_text())[::4]


def _forms(data: bytes) -> list[tuple[int, int]]:
    spans, opened = [], []
    for bracket in re.finditer(rb"[()]", data):
        if bracket[0] == b"(":
            opened.append(bracket.start())
        elif opened:
            spans.append((opened.pop(), bracket.end()))
    return spans


def mutator(samples: list[bytes]) -> Callable[[bytes, int, int], bytes]:
    """Changes of bytes seldom get past the brackets, so most changes swap whole words or forms."""
    import atheris

    words = sorted({word for sample in samples for word in _TOKEN.findall(sample)})
    forms = sorted({sample[start:end] for sample in samples for start, end in _forms(sample)})

    def mutate(data: bytes, longest: int, seed: int) -> bytes:
        chance = random.Random(seed)
        kind = chance.choice(["bytes", "word", "form"])
        spans = _forms(data) if kind == "form" else [word.span() for word in _TOKEN.finditer(data)]
        if kind == "bytes" or not spans:
            return atheris.Mutate(data, longest)
        (start, end), own = chance.choice(spans), data[slice(*chance.choice(spans))]
        other = chance.choice(forms if kind == "form" else words)
        new = chance.choice([other, other, own, own, chance.choice(_NUMBERS), b"", data[start:end] + own])
        return (data[:start] + new + data[end:])[:longest]

    return mutate


def _too_slow(*_: object) -> None:
    raise TimeoutError(f"it takes more than {SLOW_SECONDS} s")


def fault_of(read: Callable[[bytes], None], data: bytes) -> tuple[str, str] | None:
    """The name of the fault, and its traceback."""
    from rtl.source import InputError

    signal.setitimer(signal.ITIMER_VIRTUAL, SLOW_SECONDS)
    try:
        read(data)
    except InputError as error:
        if len(str(error)) > 1000:
            return "long-message", str(error)
    except Exception as error:
        ours = [x for x in traceback.extract_tb(error.__traceback__) if x.filename.startswith(str(ROOT))]
        place = next(frame for frame in reversed(ours) if frame.name != "_too_slow")
        return f"{type(error).__name__}-{Path(place.filename).stem}-{place.name}", traceback.format_exc(-8)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return None


@click.command()
@click.argument("reader", type=click.Choice(list(READERS)))
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--seconds", default=600, help="Of CPU time.")
def main(reader: str, folder: Path, seconds: int) -> None:
    import atheris

    corpus, faults = folder / "corpus", folder / "faults"
    for each in (corpus, faults):
        each.mkdir(parents=True, exist_ok=True)
    samples = [data for text in seeds(reader) if len(data := text.encode()) <= LONGEST]
    for number, sample in enumerate(samples):
        (corpus / f"seed-{number}").write_bytes(sample)
    with atheris.instrument_imports(include=["rtl", "rewrites", "extract"], enable_loader_override=False):
        READERS[reader](b"")
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
    signal.signal(signal.SIGVTALRM, _too_slow)
    shortest: dict[str, int] = {}
    runs, end = 0, time.process_time() + seconds

    def run(data: bytes) -> None:
        nonlocal runs
        runs += 1
        if (fault := fault_of(READERS[reader], data)) and len(data) < shortest.get(fault[0], LONGEST + 1):
            shortest[fault[0]] = len(data)
            (faults / f"{fault[0]}.{reader}").write_bytes(data)
            (faults / f"{fault[0]}.txt").write_text(fault[1], errors="replace")
        if time.process_time() > end:
            click.echo("\n".join([f"{reader}: {runs} inputs, {len(shortest)} faults", *sorted(shortest)]))
            os._exit(bool(shortest))  # libFuzzer has a limit only on the time of the clock.

    flags = [f"-max_len={LONGEST}", f"-artifact_prefix={faults}/", "-len_control=0"]
    atheris.Setup([sys.argv[0], str(corpus), *flags], run, custom_mutator=mutator(samples))
    atheris.Fuzz()
