"""What this process may use: memory, time and cores."""

import ctypes
import math
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from itertools import accumulate
from typing import TypeVar

import psutil

from explorer._blas import blas_threads
from explorer._blas import one_blas_thread as one_blas_thread
from explorer._checks import refuse
from explorer._limits import core_limit, memory_left

T = TypeVar("T")
R = TypeVar("R")

LONGEST_JOB = 12 * 3600  # seconds that one solver call may be expected to take
MOST_THREADS = 1024
SMALL = 5e7  # bytes that are taken without asking, and the allowance for a task that gives no estimate
SHARE = 0.8  # of the free memory that further threads may fill, since the estimates are rough


def cores() -> int:
    """How many threads to run: KUBO_EXPLORER_THREADS, or else one for each core that this process may use."""
    if text := os.environ.get("KUBO_EXPLORER_THREADS", "").strip():
        if not (text.isdecimal() and 1 <= int(text) <= MOST_THREADS):
            raise refuse("KUBO_EXPLORER_THREADS", text, f"a whole number from 1 to {MOST_THREADS:,}, or not set")
        return int(text)
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(math.ceil(min(count, core_limit())), 1)


def free_memory() -> float:
    """Bytes that this process can still take."""
    return max(min(float(psutil.virtual_memory().available), memory_left()), 0.0)


def release_memory() -> None:
    """Hand freed memory back to the system. glibc would keep it, a share for each thread that ever ran."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def bytes_in_words(size: float) -> str:
    if size >= 1e9:
        return f"{size / 1e9:,.1f} GB"
    return f"{size / 1e6:.0f} MB" if size >= 1e6 else f"{size / 1e3:.0f} kB"


def seconds_in_words(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("min", 60)):
        if seconds >= 1.5 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"


def require_memory(size: float, job: str, advice: str) -> None:
    if size > SMALL and size > (free := free_memory()):
        raise ValueError(
            f"{job} needs about {bytes_in_words(size)} of memory, and {bytes_in_words(free)} is free. {advice}"
        )


def affordable_workers(fixed: float, each: float | Sequence[float], most: int | None = None) -> int:
    """How many threads fit in memory beside `fixed` bytes: at least 1, and at most `cores()` or `most`.

    each: the bytes that one thread takes; or those of every task, of which the largest may be in work together.
    """
    count = min(cores(), MOST_THREADS if most is None else most)
    sizes = sorted(each, reverse=True)[:count] if isinstance(each, Sequence) else [each] * count
    if len(sizes) < 2 or fixed + sum(sizes) <= SMALL:
        return max(len(sizes), 1)
    room = SHARE * free_memory() - fixed
    return max(sum(total <= room for total in accumulate(sizes)), 1)


def workers_that_fit(fixed: float, each: float, job: str, advice: str, most: int | None = None) -> int:
    """`affordable_workers`, but a job is refused if even one thread does not fit."""
    require_memory(fixed + each, job, advice)
    return affordable_workers(fixed, each, most)


def require_time(seconds: float, job: str, advice: str) -> None:
    if seconds > LONGEST_JOB:
        raise ValueError(
            f"{job} would take about {seconds_in_words(seconds)}, and the limit is "
            f"{seconds_in_words(LONGEST_JOB)}. {advice}"
        )


_task = threading.local()


@contextmanager
def on_one_core(stop: threading.Event | None = None) -> Iterator[None]:
    """Run the body as one task among many: no inner threads, and `checkpoint` watches `stop`."""
    outer = getattr(_task, "stop", None)
    _task.stop = stop or outer or threading.Event()
    try:
        with one_blas_thread:
            yield
    finally:
        _task.stop = outer


def checkpoint() -> None:
    """Leave a long loop whose result nobody waits for any more."""
    stop = getattr(_task, "stop", None)
    if stop is not None and stop.is_set():
        raise CancelledError


@lru_cache(maxsize=1)
def _light_workers(most: int, second: int) -> int:
    """For tasks that need little memory. Asking the system is as slow as a small map, so it is done once a second."""
    return affordable_workers(0, SMALL, most)


def parallel_map(function: Callable[[T], R], items: Iterable[T], workers: int | None = None) -> Iterator[R]:
    """`map` on `workers` threads, in order, with few results in flight. Inside another task it is plain `map`.

    By default it takes every core that has a little memory to work in.
    """
    items = list(items)
    if getattr(_task, "stop", None) is not None:
        for item in items:
            checkpoint()
            yield function(item)
        return
    if len(items) < 2:  # the cores go to BLAS instead
        with blas_threads(cores()):
            results = list(map(function, items))
        yield from results
        return
    workers = min(workers or _light_workers(cores(), int(time.monotonic())), len(items))
    stop = threading.Event()

    def task(item: T) -> R:
        with on_one_core(stop):
            checkpoint()
            return function(item)

    if workers == 1:  # BLAS is held to one thread here too, or its sums would be rounded differently
        with one_blas_thread:
            yield from map(task, items)
        return
    with one_blas_thread, ThreadPoolExecutor(workers) as pool:
        pending: deque[Future[R]] = deque()
        try:
            for item in items:
                pending.append(pool.submit(task, item))
                if len(pending) > workers:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            stop.set()


def parallel_for(function: Callable[[int], None], count: int) -> None:
    """Call `function` on 0 … count − 1, for calls too short to be worth a task each."""

    def share(numbers: range) -> None:
        for number in numbers:
            function(number)

    list(parallel_map(share, [range(first, count, cores()) for first in range(min(cores(), count))]))
