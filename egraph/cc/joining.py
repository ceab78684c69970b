"""Takes each excerpt through the cache or the optimizer, and joins the results into one file."""

import atexit
import os
import pickle
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from importlib import import_module
from itertools import count
from typing import Any

from egraph.cc.comments import source_name
from egraph.cc.excerpts import distances, unread
from egraph.cc.excerpts.cutting import CutFile, EntangledError, cut
from egraph.cc.excerpts.excerpt import PATH, Excerpt, ExcerptResult, head_for
from egraph.cc.excerpts.naming import Anonymous
from egraph.cc.excerpts.promise import unpromising
from egraph.cc.terms import Terms, UnitResult, by_label, fixed_registers, left_alone, unwanted
from rtl.asm.hints import dump_hints
from rtl.host.cache import digest
from rtl.host.processes import collect_rarely, share_out
from rtl.host.slots import job_slots
from rtl.registers import PIC_REGISTER

_BATCH = 1500
"""The instructions that share one egglog database."""
_LEAST_BATCH = 30
_WORTH_A_PROCESS = 500
_HEADER = ";; Function f ({}, funcdef_no=0)"


def by_function(assembly: bytes, dump: str, trees: str, terms: Terms, jobserver: str) -> UnitResult:
    """Raises `EntangledError` if the file must be taken as a whole."""
    text = assembly.decode(errors="surrogateescape")
    ending = "\r\n" if text.endswith("\r\n") and text.count("\r\n") == text.count("\n") else "\n"
    if "\0" in text or "\r" in (text := text.replace(ending, "\n")):
        raise EntangledError("it has control characters")
    file = cut(text)
    names, excerpts = zip(*_excerpts(file, dump, trees, terms), strict=True)
    results = _settled(file, names, excerpts, _Solver(terms, jobserver))
    rows, warnings, numbers = list[dict[str, Any]](), list[str](), count(1)
    for name, excerpt, result in zip(names, excerpts, results, strict=True):
        report = _Report(name, excerpt, f"<assembly of {source_name(assembly)}>")
        own = map(report.row, result.rows) if terms.settings.report else result.rows  # Else they only count.
        rows += [{**row, "change": row["change"] and next(numbers)} for row in own]
        warnings += map(report.warning, result.warnings)
    if not any(result.text for result in results):
        return UnitResult(None, rows, warnings)
    text = _joined(file, [x.text and name.restored(x.text) for name, x in zip(names, results, strict=True)])
    return UnitResult(text.replace("\n", ending).encode(errors="surrogateescape"), rows, warnings)


def _excerpts(file: CutFile, dump: str, trees: str, terms: Terms) -> Iterator[tuple[Anonymous, Excerpt]]:
    labels = {function.name for function in file.functions}
    reasons = left_alone(labels, dump, trees, terms.flags.refusal) | unwanted(labels, terms.settings)
    fixed, dumps = fixed_registers(terms.flags, dump), by_label(labels, dump)
    gimple = by_label(labels, trees)
    if any("@GOT" in function.text for function in file.functions):
        fixed |= {PIC_REGISTER}
    reasons = unpromising("".join(function.text for function in file.functions), terms) | reasons
    for function in file.functions:
        own, reason = dumps.get(function.name, ""), reasons.get(function.name, "")
        hint = next((x for _, x in dump_hints(_HEADER.format("f") + own)), None)
        if not (hint or reason):
            raise EntangledError(f"the dump of {function.name} is not understood")
        name, facts = (
            Anonymous(function, hint.chain if hint else ()),
            hint and (*hint.chain.values(), *hint[1:]),
        )
        others = sorted(map(name.symbol, labels.intersection(function.words) - {function.name}))
        debugged = sorted(name.symbol(x) for x in function.labels & file.debugged if x[2].isdigit())
        kind = "weak" if function.name in file.weak else "globl"
        binding = [f"\t.{kind}\t{name.name}"] * (function.name in file.exported)
        head = head_for([function.section.directive, *binding], others, debugged)
        most = unread.most_bytes(function, labels, own, gimple.get(function.name, "")) if reason else None
        own, length = _HEADER.format(name.name) + own, function.length
        yield name, Excerpt(name.name, head, name.text, own, repr(facts), length, reason, fixed, most)


class _Solver:
    """Gives each excerpt its result. That depends neither on the others, nor on the number of processes."""

    def __init__(self, terms: Terms, jobserver: str) -> None:
        self.terms, self._jobserver, self._base = terms, jobserver, terms.key()
        self._found: dict[str, ExcerptResult] = {}

    def results(self, excerpts: Sequence[Excerpt]) -> list[ExcerptResult]:
        keys = [digest(self._base, *x.key()) if x.most_bytes is None else "" for x in excerpts]
        found = self._found
        for key in filter(None, keys):
            if key not in found and (saved := self.terms.cache.get(key)):
                found[key] = pickle.loads(saved)
        if new := {key: x for key, x in zip(keys, excerpts, strict=True) if key and key not in found}:
            for some in self._searched(new):
                found |= some
        return [found[key] if key else unread.result_of(x) for key, x in zip(keys, excerpts, strict=True)]

    def _searched(self, new: Mapping[str, Excerpt]) -> list[dict[str, ExcerptResult]]:
        sizes = {key: 0 if x.reason or x.max_changes == 0 else x.length for key, x in new.items()}
        total = sum(sizes.values())
        wanted = min(total // _WORTH_A_PROCESS, -(-total // max(1, *sizes.values())))
        with job_slots(min(wanted, self.terms.settings.jobs or wanted), self._jobserver) as slots:
            batches = [{key: new[key] for key in batch} for batch in _batches(sizes, slots)]
            return share_out(partial(_search, self.terms), batches, slots, _start_process)


def _start_process() -> None:
    collect_rarely()
    atexit.register(os._exit, 0)  # The build waits for its end, and to free all its objects takes long.
    import_module("egraph.cc.request")


def _search(terms: Terms, batch: Mapping[str, Excerpt]) -> dict[str, ExcerptResult]:
    from egraph.cc.request import optimize_excerpts  # Not needed while the cache has every answer.

    results = dict(zip(batch, optimize_excerpts(terms, [*batch.values()]), strict=True))
    for key, result in results.items():
        if not result.warnings:
            terms.cache.put(key, pickle.dumps(result))
    return results


def _batches(sizes: Mapping[str, int], processes: int) -> Iterator[list[str]]:
    """The largest first. Several processes get ever smaller ones, so that they end together."""
    batch, size, left = list[str](), 0, sum(sizes.values())
    for key in sorted(sizes, key=lambda key: -sizes[key]):
        batch, size = [*batch, key], size + sizes[key]
        if size >= (_BATCH if processes == 1 else min(max(left // (2 * processes), _LEAST_BATCH), _BATCH)):
            yield batch
            batch, size, left = [], 0, left - size
    if batch:
        yield batch


def _settled(
    file: CutFile, names: Sequence[Anonymous], plain: Sequence[Excerpt], solver: _Solver
) -> list[ExcerptResult]:
    """The results, once they bear out what each excerpt was told of the others. Mostly the first do."""
    reach, shared, allowed = distances.FIRST_GUESS, plain[0].fixed, solver.terms.settings.max_changes
    while True:
        nears = [*distances.near(file, reach)]
        excerpts = [
            x._replace(fixed=shared, near={name.symbol(callee): size for callee, size in near.items()})
            for x, name, near in zip(plain, names, nears, strict=True)
        ]
        results = solver.results(excerpts) if allowed is None else [*_limited(excerpts, allowed, solver)]
        if any(result.is_entangled for result in results):
            raise EntangledError("a function reaches into the code of another")
        if (more := shared.union(*(result.shared for result in results))) != shared:
            shared = more
        elif distances.are_in_reach(file, nears, [result.size for result in results]):
            return results
        elif any(x.most_bytes for x in plain):  # Their true sizes may do.
            plain = [x._replace(most_bytes=None) for x in plain]
        else:
            reach = reach * 2 // 3


def _limited(excerpts: Sequence[Excerpt], allowed: int, solver: _Solver) -> Iterator[ExcerptResult]:
    """With only the first changes of the file."""
    for excerpt in excerpts:
        [result] = solver.results([excerpt if allowed else excerpt._replace(max_changes=0)])
        if (made := sum(bool(row["change"]) for row in result.rows)) > allowed:
            [result] = solver.results([excerpt._replace(max_changes=allowed)])
        allowed = max(allowed - made, 0)
        yield result


class _Report:
    """Gives what the optimizer says of an excerpt the names and the places of the file."""

    def __init__(self, name: Anonymous, excerpt: Excerpt, path: str) -> None:
        self._name, self._skipped, self._path = name, excerpt.head.count("\n"), path

    def row(self, row: Mapping[str, Any]) -> dict[str, Any]:
        file, line = self._place(row["file"], row["line"])
        code = {side: self._lines(row[side]) for side in ("before", "after")}
        reason = row["reason"] and self._text(row["reason"])
        return {**row, **code, "function": self._name.own_name, "reason": reason, "file": file, "line": line}

    def _lines(self, lines: Sequence[str]) -> list[str]:
        return self._name.with_names("\n".join(lines)).split("\n") if lines else []

    def warning(self, text: str) -> str:
        file, line, rest = text.split(":", 2)
        return "{}:{}:{}".format(*self._place(file, int(line)), self._text(rest))

    def _place(self, file: str, line: int) -> tuple[str, int]:
        if file == PATH:
            return self._path, self._name.line(line - self._skipped)
        return self._name.source_place(file, line) or (file, line)

    def _text(self, text: str) -> str:
        lines = r"(?<=\bline )\d+\b(?! of the new)"
        return self._name.with_names(re.sub(lines, lambda x: str(self._place(PATH, int(x[0]))[1]), text))


def _joined(file: CutFile, texts: Sequence[str | None]) -> str:
    """`texts` has those of the functions that change."""
    *between, last = file.between
    if "\t.section\t.debug_info" in last:
        from egraph.cc.request import without_places

        changed = [x for x, text in zip(file.functions, texts, strict=True) if text]
        labels = [label for x in file.functions for label in (x.name, *x.labels)]
        labels += re.findall(r"(?m)^(\S+):$", "".join(between))
        last = without_places(last, labels, {label for x in changed for label in (x.name, *x.labels)})
    parts = zip(between, texts, file.functions, strict=True)
    return "".join(before + (text or function.text) for before, text, function in parts) + last
