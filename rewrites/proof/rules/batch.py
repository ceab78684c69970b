"""Proving whole files, in several processes, and keeping the verdicts between runs."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from functools import lru_cache
from importlib import metadata

from rewrites.pd.ruleset import SimplifyForm, read_forms
from rewrites.proof.rules.verdict import RuleVerdict
from rtl.host import cache
from rtl.host.processes import in_processes
from rtl.source import Source

_WORTH_PROCESSES = 8  # Starting one takes as long as proving this many rules.
_sources: Sequence[Source] = ()


def prove_files(
    sources: Sequence[Source], jobs: int = 1, cached: bool = True
) -> list[tuple[SimplifyForm, RuleVerdict]]:
    """Each `simplify` of the files, in order, with its verdict."""
    files = [read_forms(source) for source in sources]
    known = [_load(source, forms) if cached else None for source, forms in zip(sources, files, strict=True)]
    tasks = [(i, j) for i, forms in enumerate(files) if known[i] is None for j in range(len(forms))]
    if jobs > 1 and len(tasks) >= _WORTH_PROCESSES:
        fresh = iter([*in_processes(_prove_task, tasks, min(jobs, len(tasks)), _start_worker, sources)])
    else:
        fresh = iter([_prove(files[i][j]) for i, j in tasks])
    results: list[tuple[SimplifyForm, RuleVerdict]] = []
    for source, forms, verdicts in zip(sources, files, known, strict=True):
        if verdicts is None:
            verdicts = [next(fresh) for _ in forms]
            if cached:
                _store(source, verdicts)
        results += zip(forms, verdicts, strict=True)
    return results


def _key(source: Source) -> str:
    return cache.digest("verdicts", *map(metadata.version, ("z3-solver", "pycparser")), source.text)


def _load(source: Source, forms: Sequence[SimplifyForm]) -> list[RuleVerdict] | None:
    if (body := cache.users().get(_key(source))) is None:
        return None
    return [
        RuleVerdict(**entry | {"name": form.name, "source": form.source, "usable": tuple(entry["usable"])})
        for form, entry in zip(forms, json.loads(body), strict=True)
    ]


def _store(source: Source, verdicts: Sequence[RuleVerdict]) -> None:
    if all(verdict.repeatable for verdict in verdicts):
        cache.users().put(_key(source), json.dumps([asdict(verdict) for verdict in verdicts]).encode())


def _prove(form: SimplifyForm) -> RuleVerdict:
    from rewrites.proof.rules.prover import prove

    return prove(form)


def _start_worker(sources: Sequence[Source]) -> None:
    global _sources
    _sources = sources


@lru_cache(maxsize=1)
def _forms(file: int) -> list[SimplifyForm]:
    return read_forms(_sources[file])


def _prove_task(task: tuple[int, int]) -> RuleVerdict:
    return _prove(_forms(task[0])[task[1]])
