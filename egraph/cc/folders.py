"""Where `egraph cc` keeps things. No other user can write to any of these folders."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from egraph.cc.configuration import SetupError
from egraph.cc.filter import JOB, LOCK, write_file
from rtl.host import locks, private

_RUN = "run-"


def temporary_folder(*names: str) -> str:
    """For the workers' addresses, and what a run tells its filters. No other user can even look into it."""
    given = (os.environ.get(name, "") for name in ("TMPDIR", "TEMP"))
    bases = [*(x for x in given if os.path.isabs(x) and os.path.isdir(x)), private.USUAL_TEMPORARY]
    own = f"egraph-{private.USER}"
    for base in bases:
        top = private.folder(base, own)
        if top and private.is_closed(top) and (found := private.folder(top, *names)):
            return found
    raise SetupError(
        f"{os.path.join(bases[0], own)} is not a private folder of yours; remove it, or set TMPDIR"
    )


@contextmanager
def run_folder(folder: str, job: bytes) -> Iterator[str]:
    """That of one run of GCC. Its lock tells the filter and the worker that somebody still waits for them."""
    remove_abandoned_runs(folder)
    run = os.path.join(folder, f"{_RUN}{os.urandom(8).hex()}")
    os.mkdir(run, 0o700)
    try:
        with locks.locked(os.path.join(run, LOCK)):
            write_file(os.path.join(run, JOB), job)
            yield run
    finally:
        _remove(run)


def _remove(run: str) -> None:
    """It holds only files. `shutil` and `tempfile` would take longer to import than all else here to run."""
    with suppress(OSError):
        _remove_files(os.path.join(run, ""))
        os.rmdir(run)


def _remove_files(prefix: str) -> None:
    for path in _starting_with(prefix):
        with suppress(OSError):
            os.unlink(path)


def _starting_with(prefix: str) -> list[str]:
    folder, start = os.path.split(prefix)
    return [os.path.join(folder, name) for name in os.listdir(folder) if name.startswith(start)]


def remove_abandoned_runs(folder: str) -> None:
    """Those of drivers that were killed. One without a job has only just begun."""
    for run in _starting_with(os.path.join(folder, _RUN)):
        if os.path.exists(os.path.join(run, JOB)) and locks.is_abandoned(os.path.join(run, LOCK)):
            _remove(run)


def dismiss_idle_workers(prefix: str) -> None:
    """A worker ends when its address is gone."""
    with suppress(OSError):
        _remove_files(f"{prefix}-")
