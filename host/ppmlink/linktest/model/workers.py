"""Workers share a modelled run among processes or a Dask cluster, without changing its counts.

A worker cannot know the receiver's state at the start of its block of chunks, so it estimates that
state by running a fresh receiver over the preceding chunks. A receiver soon forgets its past, and
the estimate is nearly always right. Where it is wrong, the block is run again from the true state.
Either way, the steps are those of one receiver on one unbroken stream.
"""

import importlib
import math
import multiprocessing
import os
import threading
import time
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

from ppmlink.errors import InputError, LinkError, option
from ppmlink.interrupts import leave_endings_to_parent, starting_children
from ppmlink.linktest.model.link import ChunkCounts, ModelLink, SimulationPlan

MAX_JOBS = 1024
# A fresh receiver needs this many of the synchronizer's periods to reach the true state: one to
# lock, one to measure the noise, and two for its estimate to agree.
_PERIODS_TO_SETTLE = 4
_BLOCK_S = 0.25
_LEAST_CHUNKS, _MOST_CHUNKS = 4, 64
_CONNECT_TIMEOUT_S = 10


class Workers(NamedTuple):
    """An executor for blocks of chunks, and the number of blocks that it runs at once."""

    executor: Executor
    width: int


class _Block(NamedTuple):
    """A worker's result: the state that it began with, its steps, and the link after them."""

    guessed_state: tuple[int, ...]
    steps: list[ChunkCounts]
    link: ModelLink


@contextmanager
def open_workers(jobs: int, scheduler: str | None) -> Iterator[Workers | None]:
    """Open a Dask cluster or `jobs` processes (0: one per core). None means this process alone."""
    if not 0 <= jobs <= MAX_JOBS:
        raise InputError(
            f"{option('jobs', jobs)} is out of range; give 1 to {MAX_JOBS}, or 0 for all cores"
        )
    if scheduler is not None:
        if jobs != 1:
            raise InputError(
                f"{option('scheduler')} uses the cluster's workers; leave out {option('jobs')}"
            )
        with _cluster(scheduler) as workers:
            yield workers
    elif (count := jobs or _cores()) == 1:
        yield None
    else:
        if os.name == "nt":
            count = min(count, 61)  # Windows can wait on no more processes than this
        # Forking would copy the locks of the threads that log and draw progress.
        context = multiprocessing.get_context("spawn")
        with starting_children():  # Python's resource tracker
            pool = ProcessPoolExecutor(count, context, initializer=_tie_to_parent)
        try:
            yield Workers(pool, count)
        finally:
            pool.shutdown(cancel_futures=True)


def run_steps(link: ModelLink, workers: Workers | None) -> Generator[ChunkCounts, None, None]:
    """Yield the link's steps in order, for as long as the caller asks for them.

    The first chunks run in this process. Their time sets the size of the workers' blocks.
    """
    plan, chunk_s = link.plan, 0.0
    while workers is None or link.chunk < plan.short_chunks + 2:
        started = time.process_time()
        step = link.step()
        chunk_s = time.process_time() - started
        yield step

    size = min(max(round(_BLOCK_S / max(chunk_s, 1e-6)), _LEAST_CHUNKS), _MOST_CHUNKS)
    last_frame = math.inf if plan.frames is None else plan.lead_in + plan.frames
    running: deque[Future[_Block]] = deque()
    ahead = link.chunk
    try:
        while True:
            while len(running) < workers.width + 2 and plan.first_frame(ahead + 1) < last_frame:
                with starting_children():
                    running.append(workers.executor.submit(_run_block, plan, ahead, size))
                ahead += size
            block = _result(running.popleft()) if running else None
            if block is not None and block.guessed_state == link.state:
                yield from block.steps
                link = block.link
            else:
                for _ in range(size):
                    yield link.step()
    finally:
        for future in running:
            future.cancel()


def _run_block(plan: SimulationPlan, first: int, size: int) -> _Block:
    settling = math.ceil(_PERIODS_TO_SETTLE * plan.period / plan.chunk_frames)
    link = ModelLink(plan, max(0, first - settling))
    while link.chunk < first:
        link.step()
    return _Block(link.state, [link.step() for _ in range(size)], link)


def _result(future: Future[_Block]) -> _Block:
    try:
        return future.result()
    except BrokenExecutor as error:
        raise LinkError(
            "a worker process ended unexpectedly; "
            f"try fewer {option('jobs')}, and in a script call "
            'simulate() under `if __name__ == "__main__":`'
        ) from error
    except Exception as error:
        raise LinkError(
            f"a worker failed with {error!r}; check that it is still running, "
            "and has this version of ppmlink"
        ) from error


def _cores() -> int:
    allowed = getattr(os, "sched_getaffinity", None)
    return len(allowed(0)) if allowed else os.cpu_count() or 1


def _tie_to_parent() -> None:
    """Make a worker ignore Ctrl-C and end with its parent, even if the parent is killed."""
    leave_endings_to_parent()

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    try:
        distributed = importlib.import_module("distributed")
    except ImportError:
        raise InputError(
            f'{option("scheduler")} needs Dask; run `pip install ".[cluster]"` in the checkout'
        ) from None
    try:
        # A client that is given a malformed address hangs when it is closed.
        distributed.comm.get_address_host_port(address)
    except (ValueError, NotImplementedError):
        raise InputError(
            f"{option('scheduler', address)} is not an address; write it like tcp://host:8786"
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except OSError:
        raise LinkError(
            f"no Dask scheduler answers at {address}; start one with `dask scheduler`"
        ) from None
    with client:
        if not (threads := sum(client.nthreads().values())):
            raise LinkError(f"the cluster has no workers; start one with `dask worker {address}`")
        yield Workers(client.get_executor(pure=False), threads)
