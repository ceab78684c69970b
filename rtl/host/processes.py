"""Worker processes that end silently with their parent, however that ends."""

import gc
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

S = TypeVar("S")
T = TypeVar("T")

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
    pool = ProcessPoolExecutor(count, get_context("spawn"), _begin, (start, arguments))
    try:
        # Workers inherit the mask, so that Ctrl-C raises nothing in one that is still importing.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            outcomes = pool.map(work, items)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        yield from outcomes
    except BrokenExecutor:
        raise ChildProcessError("a worker was killed, perhaps for lack of memory; try --jobs 1") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _begin(start: Callable[..., None], arguments: tuple[Any, ...]) -> None:
    end_on_interrupt()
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
