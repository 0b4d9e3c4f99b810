"""Run jobs here, in local processes or on a Dask cluster. Each yields as it ends."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Future,
    ProcessPoolExecutor,
    wait,
)
from typing import Any

from tqdm import tqdm

from .._support.extras import need
from .._support.interrupts import interrupted_by
from .._support.process import skip_last_collections
from .job import Outcome, run_job
from .plan import Job

CONNECT_SECONDS = 10

Results = Iterator[tuple[Job, Outcome]]


def run_serially(jobs: Sequence[Job], progress: bool) -> Results:
    return ((job, run_job(job, progress)) for job in jobs)


def run_in_processes(jobs: Sequence[Job], processes: int) -> Results:
    """Each process is a pool of its own, so that one that dies fails only the job that it had."""

    def new_pool() -> ProcessPoolExecutor:
        # Spawned, not forked: ONNX Runtime's threads do not survive a fork.
        return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker)

    waiting, idle = list(reversed(jobs)), [new_pool() for _ in jobs[:processes]]
    running: dict[Future[Outcome], tuple[Job, ProcessPoolExecutor]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                job, pool = waiting.pop(), idle.pop()
                running[pool.submit(_run_until_ended, job)] = job, pool
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job, pool = running.pop(future)
                idle.append(new_pool() if future.exception() else pool)
                yield job, _outcome(future, BrokenExecutor)
    finally:
        if running:
            for process in multiprocessing.active_children():
                process.terminate()
        for pool in (*idle, *(pool for _, pool in running.values())):
            pool.shutdown()


def run_on_cluster(jobs: Sequence[Job], address: str) -> Results:
    """Workers must see the inputs, the model and the output under the same paths."""
    distributed = need("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS)
    except OSError:
        raise ValueError(f"no Dask scheduler answers at {address}") from None
    with client:
        futures = {client.submit(run_job, job, pure=False): job for job in jobs}
        for future in distributed.as_completed(list(futures)):
            yield futures[future], _outcome(future, distributed.KilledWorker)
            future.release()  # Dask would run it again if its worker were lost


def _outcome(future: Any, death: type[Exception]) -> Outcome:
    """`death` is what the future raises if its worker died. `run_job` itself raises nothing."""
    try:
        return future.result()
    except death as error:
        problem = f"its worker died ({type(error).__name__}); run again to go on"
    except CancelledError as error:
        problem = f"it was cancelled, or the scheduler was lost ({error}); run again to go on"
    except Exception as error:
        problem = f"its worker could not run it: {type(error).__name__}: {error}"
        if isinstance(error, ImportError | AttributeError | TypeError):
            problem += "; each worker needs the same version of fuses_ros as this command"
    return Outcome("failed", 0, [problem])


def _start_worker() -> None:
    skip_last_collections()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides, and sends SIGTERM
    # tqdm's own lock is a semaphore, which an ended worker would leak.
    tqdm.set_lock(threading.RLock())
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """A parent that is killed cannot end its workers."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)


def _run_until_ended(job: Job) -> Outcome:
    """On SIGTERM, remove the unfinished output before dying."""
    try:
        with interrupted_by(signal.SIGTERM, once=True):
            return run_job(job)
    except KeyboardInterrupt:
        os._exit(1)
