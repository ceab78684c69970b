"""What the optimizer is asked to do with a compiled file, or with excerpts of it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from egraph.cc.comments import RTL, source_name
from egraph.cc.excerpts.cutting import EntangledError
from egraph.cc.excerpts.excerpt import PATH, Excerpt, ExcerptResult
from egraph.cc.excerpts.naming import renumbered
from egraph.cc.excerpts.promise import unpromising
from egraph.cc.flags import Flags
from egraph.cc.terms import Terms, UnitResult, fixed_registers, left_alone, unwanted
from egraph.jobs.assembly import AssemblyRequest, ImprovedAssembly, improve_assembly, improve_together
from egraph.jobs.rows import numbered
from egraph.search.effort import Effort
from egraph.search.options import Options
from egraph.writer import without_variables
from extract.target.cost import Goal
from extract.target.layout import place
from extract.target.target import Target, target_for
from rtl.asm.lift import Assumptions
from rtl.asm.syntax import read_assembly
from rtl.source import Source
from rtl.statement import Listing


def optimize(assembly: bytes, dump: str, trees: str, terms: Terms) -> UnitResult:
    """The file as a whole."""
    listing = read_assembly(assembly, f"<assembly of {source_name(assembly)}>", "gnu")
    labels = _labels(listing)
    reasons = left_alone(labels, dump, trees, terms.flags.refusal) | unwanted(labels, terms.settings)
    request = replace(
        _request(terms),
        dump=dump,
        max_changes=terms.settings.max_changes,
        left_alone=unpromising(assembly.decode(errors="surrogateescape"), terms) | reasons,
        fixed=fixed_registers(terms.flags, dump),
    )
    done = improve_assembly(listing, request)
    return UnitResult(None if done.text == assembly else done.text, numbered(done.rows), done.warnings)


def optimize_excerpts(terms: Terms, excerpts: Sequence[Excerpt]) -> list[ExcerptResult]:
    plain, files = _request(terms), []
    for x in excerpts:
        listing = _read(x.head + x.text)
        reasons = dict.fromkeys(_labels(listing), "it is a stand-in") | {x.name: x.reason}
        given = replace(plain, dump=renumbered(x.dump), left_alone=reasons, fixed=x.fixed, near=x.near)
        files.append((listing, replace(given, max_changes=x.max_changes)))
    target = target_for(plain.options.cpu, plain.options.goal, plain.options.md)
    pairs = zip(excerpts, improve_together(files), strict=True)
    return [_result(excerpt, done, target, terms.flags.shows_rtl) for excerpt, done in pairs]


def without_places(debugging: str, labels: Sequence[str], changed: set[str]) -> str:
    """The text after a file's functions, without the places of the variables of those that have changed.

    `labels` are all that stand before it, and `changed` are those in such functions.
    """
    head = "#NO_APP\n" + "".join(f"{label}:\n" for label in labels)
    if (text := without_variables(_read(head + debugging), changed)) is None:
        raise EntangledError("its debugging information is not understood")
    return text.decode(errors="surrogateescape").removeprefix(head)


def _request(terms: Terms) -> AssemblyRequest:
    flags, settings = terms.flags, terms.settings
    goal = Goal.SIZE if flags.for_size else Goal.SPEED
    cpu = target_for(flags.cpu, goal, terms.md).cpu.name
    options = Options(
        cpu=cpu,
        goal=goal,
        rules=terms.rules,
        md=(*terms.md, *_restrictions(cpu, flags)),
        verify=settings.verify,
        scope=settings.scope,
        effort=Effort[settings.effort.upper()],
    )
    return AssemblyRequest(
        options=options,
        assumptions=Assumptions(builtins=frozenset(flags.builtins)),
        greedy=settings.search == "greedy",
        keeps_links=flags.keeps_links,
        cache=terms.cache,
    )


def _read(text: str) -> Listing:
    return read_assembly(text.encode(errors="surrogateescape"), PATH, "gnu")


def _labels(listing: Listing) -> set[str]:
    return {label for statement in listing.statements for label in statement.labels}


def _result(excerpt: Excerpt, done: ImprovedAssembly, target: Target, shows_rtl: bool) -> ExcerptResult:
    whole, first = done.text.decode(errors="surrogateescape"), excerpt.head.count("\n")
    text = whole.removeprefix(excerpt.head)
    stand_ins = [x for x in done.lifted if x.line <= first]
    is_one = [x.name for x in done.lifted if x.line > first] == [excerpt.name]
    is_framed = text.startswith("\t.type") and text.endswith(f".-{excerpt.name}\n")
    is_entangled = not (is_one and is_framed) or any(y.opaque for x in stand_ins for y in x.insns())
    rows = numbered(row for row in done.rows if row.function == excerpt.name)
    size = _size(done, excerpt.name, target)
    # Hints are most of the text. In an `asm`, a user's comment may look like one.
    new = None if text == excerpt.text else text if shows_rtl or "#APP" in text else re.sub(RTL, "", text)
    return ExcerptResult(new, rows, done.warnings, size, done.shared, is_entangled)


def _size(done: ImprovedAssembly, name: str, target: Target) -> int | None:
    """That of the last function, and 2 bytes for each call that the assembler may lengthen."""
    statements = [x for x in done.statements if x.instruction or x.labels or x.directive or x.reason]
    placed = place(statements, target)
    first, last = placed[next(at for at, x in enumerate(statements) if name in x.labels)], placed[-1]
    is_known = (first.section, first.unknowns) == (last.section, last.unknowns)
    return last.start - first.start + 2 * done.text.count(b"\tjbsr") if is_known else None


def _restrictions(cpu: str, flags: Flags) -> Iterator[Source]:
    """What flags such as `-mnobitfield` say, as additions to the machine description."""
    for names in flags.lacking:
        yield Source(f'(define_timing "{cpu}" "flags" [(row "{names}" "*" "-")])', "<flags>")
    if flags.strict_alignment:
        yield Source(f'(define_cpu "{cpu}" "-TARGET_ODD_ADDRESSES" [(set_attr "like" "{cpu}")])', "<flags>")
