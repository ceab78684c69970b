"""Worker processes that end silently with their parent, however that ends."""

import gc
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

S = TypeVar("S")
T = TypeVar("T")

ENDINGS = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")]
"""The signals of this system that ask a process to end."""
_MOST_ON_WINDOWS = 61
# When the parent is killed, multiprocessing removes its semaphores, and would warn that it had to.
_QUIET_TRACKER = "ignore:resource_tracker"
_YOUNG_OBJECTS = 1_000_000  # Tiling makes millions of small objects and few cycles.


def collect_rarely() -> None:
    """For a process of our own. A program that imports us keeps its settings."""
    gc.set_threshold(_YOUNG_OBJECTS)


def in_processes(
    work: Callable[[S], T], items: Iterable[S], count: int, start: Callable[..., None], *arguments: Any
) -> Iterator[T]:
    """`map(work, items)`, in `count` processes that each begin with `start(*arguments)`."""
    from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
    from multiprocessing import get_context

    if _QUIET_TRACKER not in (filters := os.environ.get("PYTHONWARNINGS", "")):
        os.environ["PYTHONWARNINGS"] = f"{filters},{_QUIET_TRACKER}".lstrip(",")
    if sys.platform == "win32":
        count = min(count, _MOST_ON_WINDOWS)
    pool = ProcessPoolExecutor(count, get_context("spawn"), _begin, (start, arguments))
    try:
        with _interrupts_held():
            outcomes = pool.map(work, items)
        yield from outcomes
    except BrokenExecutor:
        raise ChildProcessError("a worker was killed, perhaps for lack of memory; try --jobs 1") from None
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Workers inherit the mask, so that Ctrl-C raises nothing in one that is still importing."""
    if sys.platform == "win32":
        yield
        return
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _begin(start: Callable[..., None], arguments: tuple[Any, ...]) -> None:
    end_on_interrupt()
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    threading.Thread(target=_follow_parent, daemon=True).start()
    start(*arguments)


def _follow_parent() -> None:
    from multiprocessing import parent_process

    if parent := parent_process():
        parent.join()
        os._exit(1)


def end_on_interrupt() -> None:
    """Ctrl-C ends the process at once. An exception would wait for egglog, or be lost in a destructor."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
