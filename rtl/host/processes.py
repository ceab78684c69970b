"""Worker processes that end silently with their parent, however that ends."""

import gc
import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, TypeVar

from rtl.host.programs import end_on_interrupt

if TYPE_CHECKING:
    from concurrent.futures import Executor

S = TypeVar("S")
T = TypeVar("T")

LARGE = 600 << 20
"""The bytes of memory from which a process takes no more work. Its last piece may take it further."""
_MOST_ON_WINDOWS = 61
# When the parent is killed, multiprocessing removes its semaphores, and would warn that it had to.
_QUIET_TRACKER = "ignore:resource_tracker"
_YOUNG_OBJECTS = 3_000_000  # About 300 MB. Most are in caches, and a look at each million takes 0.4 s.


def collect_rarely() -> None:
    """For a process of our own. A program that imports us keeps its settings."""
    gc.set_threshold(_YOUNG_OBJECTS)


def in_processes(
    work: Callable[[S], T], items: Iterable[S], count: int, start: Callable[..., None], *arguments: Any
) -> Iterator[T]:
    """`map(work, items)`, in `count` processes that each begin with `start(*arguments)`."""
    with _pool(count, start, arguments) as pool:
        with _interrupts_held():
            outcomes = pool.map(work, items)
        yield from outcomes


def share_out(work: Callable[[S], T], items: Sequence[S], count: int, start: Callable[[], None]) -> list[T]:
    """`map(work, items)`, in this process and `count - 1` others, each of which begins with `start()`.

    Whichever is free takes the next item. One that `is_large` makes way for a new one.
    """
    pending, results = deque(enumerate(items)), dict[int, T]()

    def take(run: Callable[[S], T], is_spent: Callable[[], bool]) -> None:
        try:
            while pending and not is_spent():
                try:
                    at, item = pending.popleft()
                except IndexError:  # Another has just taken the last.
                    return
                results[at] = run(item)
        except BaseException:
            pending.clear()
            raise

    def delegate() -> None:
        with _pool(1, start, ()) as pool, _interrupts_held():
            pool.submit(int).result()  # It gets no item until it has started.
            take(lambda item: pool.submit(work, item).result(), lambda: pool.submit(is_large).result())

    def keep_delegating() -> None:
        while pending:
            delegate()

    if count == 1:
        take(work, is_large)
        keep_delegating()
    else:
        from concurrent.futures import ThreadPoolExecutor

        with ThreadPoolExecutor(count) as threads:
            others = [threads.submit(keep_delegating) for _ in range(count - 1)]
            take(work, is_large)
            for each in (threads.submit(keep_delegating), *others):
                each.result()
    return [results[at] for at in range(len(items))]


def is_large() -> bool:
    """Whether this process has grown so far that it should make way for a new one."""
    if sys.platform == "linux":  # Where it is this simple, since `psutil` is slow to import.
        with suppress(OSError), open("/proc/self/statm") as pages:
            return int(pages.read().split()[1]) * os.sysconf("SC_PAGE_SIZE") >= LARGE
        return False
    import psutil

    return bool(psutil.Process().memory_info().rss >= LARGE)


@contextmanager
def _pool(count: int, start: Callable[..., None], arguments: tuple[Any, ...]) -> Iterator["Executor"]:
    from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
    from multiprocessing import get_context

    if _QUIET_TRACKER not in (filters := os.environ.get("PYTHONWARNINGS", "")):
        os.environ["PYTHONWARNINGS"] = f"{filters},{_QUIET_TRACKER}".lstrip(",")
    if sys.platform == "win32":
        count = min(count, _MOST_ON_WINDOWS)
    pool = ProcessPoolExecutor(count, get_context("spawn"), _begin, (start, arguments))
    try:
        yield pool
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
    import threading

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
