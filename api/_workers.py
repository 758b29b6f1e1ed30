"""Runs the tasks of a batch in this process, in worker processes that end with it, or on joblib's chosen backend."""

from __future__ import annotations

import multiprocessing
import os
import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from sharpbounds.solvers.algebra.host import Temporarily, ending_with

T = TypeVar("T")
# Each worker has one core, so its numerical libraries should not start a thread for every core.
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_FEEDER_WAIT = 1.0  # seconds: ours ends at once, but one that the host started meanwhile may never end


def run_all(tasks: Sequence[Callable[[], T]], jobs: int | None, receive: Callable[[T], None]) -> None:
    """Pass each task's result to `receive`, in order. `jobs` is joblib's `n_jobs`."""
    from joblib import Parallel, delayed, effective_n_jobs, parallel

    method, backend = multiprocessing.get_start_method(allow_none=True), parallel.get_active_backend()[0]

    def leave_start_method_open() -> None:
        """Starting a process, or even making a `Parallel`, fixes the method if the host has not yet chosen one."""
        if method is None:
            multiprocessing.set_start_method(None, force=True)

    with ending_with(leave_start_method_open):
        if not isinstance(backend, parallel.LokyBackend):
            pool = Parallel(n_jobs=jobs, return_as="generator" if backend.supports_return_generator else "list")
            results = pool(delayed(task)() for task in tasks)
            with ending_with(getattr(results, "close", lambda: None)):  # closing cancels the rest
                for result in results:
                    receive(result)
        elif (workers := min(effective_n_jobs(jobs), len(tasks))) > 1:
            _in_processes(tasks, workers, receive)
        else:
            for task in tasks:
                receive(task())


def _in_processes(tasks: Sequence[Callable[[], T]], workers: int, receive: Callable[[T], None]) -> None:
    """The pool is our own. joblib's is shared with the host, and keeps its workers for minutes after a call."""
    from joblib.externals.loky import ProcessPoolExecutor

    pool: Any = ProcessPoolExecutor(workers, env={name: os.environ.get(name, "1") for name in _THREAD_LIMITS})
    before = set(threading.enumerate())

    def end() -> None:
        pool.shutdown(kill_workers=True)
        for thread in set(threading.enumerate()) - before:
            if thread.name == "QueueFeederThread":  # the pool tells it to end, but does not wait for it
                thread.join(_FEEDER_WAIT)

    with Temporarily(lambda: [pool.submit(task) for task in tasks], end) as futures:
        for future in futures:
            receive(future.result())
