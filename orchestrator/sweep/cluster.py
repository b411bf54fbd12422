"""Connects to a Dask cluster, and keeps its workers busy with batches of cases."""

import logging
import queue
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from threading import Event
from time import monotonic
from typing import Self

import dask
from distributed import Client, Future, KilledWorker, LocalCluster

from orchestrator import cache
from orchestrator.errors import InputError, RunError, ZohError
from orchestrator.sweep.cases import Case
from orchestrator.sweep.outcome import Outcome
from orchestrator.sweep.workers import CaseRunner, Job, run_batch

_BATCH_SECONDS = 0.4  # long beside Dask's cost for a task, and little to lose in a kill
_LARGEST_BATCH = 500
_CONNECT_SECONDS = 10
_LOST_WORKERS = 3


@contextmanager
def connect(scheduler: str | None, workers: int) -> Iterator[Client]:
    """Yield a client of the user's scheduler, or of a new cluster on loopback."""
    with ExitStack() as stack:
        if scheduler is None:
            # The workers are threads, since each only waits for the process that runs its cases.
            quiet = {
                # Dask clears from here what a killed sweep has left.
                "temporary-directory": str(cache.folder() / "dask"),
                "distributed.worker.profile.enabled": False,
                "distributed.admin.system-monitor.gil.enabled": False,
                "distributed.admin.low-level-log-length": 100,
                "distributed.admin.tick.interval": "500ms",
            }
            stack.enter_context(dask.config.set(quiet))
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=False,
                protocol="tcp://",
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
            address = stack.enter_context(cluster).scheduler_address
        try:
            client = Client(scheduler or address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f'no Dask scheduler answers at "{scheduler}": {error}',
                fix="Start one with `dask scheduler`, and give the address that it prints.",
            ) from error
        stack.callback(client.close)
        yield client


class Dispatcher:
    """Hands out cases a few batches ahead, so that memory does not grow with their number."""

    def __init__(self, client: Client, runner: CaseRunner) -> None:
        self._client, self._runner = client, runner
        self._again: deque[int] = deque()
        self._lost: Counter[int] = Counter()
        self._flying: dict[Future, list[int]] = {}
        self._landed: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._size, self.threads, self._counted = 1, 0, -float("inf")
        self._left, self._registered = 0, False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        with suppress(Exception):  # the cluster may be gone, and then so is all this
            self._client.cancel(list(self._flying))
            self._client.unregister_worker_plugin(self._runner.name)

    def outcomes(
        self, numbers: Iterator[int], count: int, case: Callable[[int], Case], interrupted: Event
    ) -> Iterator[list[Outcome]]:
        """Yield outcomes as they come, and an empty list whenever a moment passes with none."""
        self._left = count
        try:
            if not self._registered:
                self._client.register_plugin(self._runner)
                self._registered = True
            while self._left and not interrupted.is_set():
                self._submit(numbers, case)
                try:
                    yield self._take(self._landed.get(timeout=0.2))
                except queue.Empty:
                    yield []
        except ZohError:
            raise
        except Exception as error:
            raise RunError(
                f"the Dask cluster failed: {type(error).__name__}: {error}",
                fix="Check that the scheduler is up and that each worker has zoh. Then run the "
                "same command again: the cases that are done are saved.",
            ) from error

    def _submit(self, numbers: Iterator[int], case: Callable[[int], Case]) -> None:
        if monotonic() > self._counted + (2 if self.threads else 0.2):
            self.threads, self._counted = sum(self._client.nthreads().values()), monotonic()
        while len(self._flying) < 2 * self.threads:
            size = max(1, min(self._size, self._left // (4 * self.threads)))
            batch = [self._again.popleft() for _ in range(min(size, len(self._again)))]
            batch += islice(numbers, size - len(batch))
            if not batch:
                return
            # As one opaque value, so that Dask does not search the cases for keys of its own.
            jobs = [(it.number, it.controller, it.changes, it.traced) for it in map(case, batch)]
            call = _Batch(self._runner.name, jobs)
            future = self._client.submit(call, pure=False)
            self._flying[future] = batch
            future.add_done_callback(self._landed.put)

    def _take(self, future: Future) -> list[Outcome]:
        batch = self._flying.pop(future)
        try:
            outcomes, seconds = future.result()
        except KilledWorker:
            self._lost.update(batch)
            if max(self._lost[number] for number in batch) >= _LOST_WORKERS:
                raise
            outcomes, seconds = [], _BATCH_SECONDS
        future.release()
        self._again.extend(batch[len(outcomes) :])
        self._left -= len(outcomes)
        pace = len(outcomes) / max(seconds, 1e-6)
        self._size = max(1, min(int(pace * _BATCH_SECONDS), 4 * self._size, _LARGEST_BATCH))
        return outcomes


class _Batch:
    def __init__(self, name: str, jobs: list[Job]) -> None:
        self._name, self._jobs = name, jobs

    def __call__(self) -> tuple[list[Outcome], float]:
        return run_batch(self._name, self._jobs, 2 * _BATCH_SECONDS)
