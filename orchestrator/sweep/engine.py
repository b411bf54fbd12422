"""Runs cases of a prepared study on Dask, for a sweep or a search."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from threading import Event
from typing import TYPE_CHECKING, Self

import cloudpickle

from orchestrator.errors import InputError
from orchestrator.sweep.cases import Case
from orchestrator.sweep.outcome import Outcome
from orchestrator.sweep.parcel import Parcel
from orchestrator.sweep.preparation import Prepared

if TYPE_CHECKING:
    from orchestrator.sweep.cluster import Dispatcher

MAX_WORKERS = 1024


@dataclass(frozen=True)
class Resources:
    """Where the cases run, and how long each may take."""

    workers: int | None = None
    scheduler: str | None = None
    timeout: float | None = None

    def __post_init__(self) -> None:
        if self.workers is not None and self.scheduler is not None:
            raise InputError("a scheduler has workers of its own.", fix="Leave out --workers.")
        if self.workers is not None and not 1 <= self.workers <= MAX_WORKERS:
            raise InputError(f"workers must be from 1 to {MAX_WORKERS}, not {self.workers}.")
        if self.timeout is not None and not 0 < self.timeout < math.inf:
            raise InputError(f"timeout must be a number of seconds above 0, not {self.timeout}.")


class Engine:
    """Starts its workers when it is first given a case, and keeps them until it is closed."""

    def __init__(
        self, prepared: Prepared, resources: Resources, name: str, say: Callable[[str], object]
    ) -> None:
        """`name` stays the same when the work is resumed, so that what a kill left is replaced."""
        self._prepared, self._resources, self._name, self._say = prepared, resources, name, say
        self._stack = ExitStack()
        self._dispatcher: Dispatcher | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def run(
        self, numbers: Iterator[int], count: int, case: Callable[[int], Case], interrupted: Event
    ) -> Iterator[list[Outcome]]:
        """Yield the outcomes of `count` cases as they end, and now and then an empty list."""
        if not count:
            return
        dispatcher = self._dispatcher = self._dispatcher or self._start(count)
        waiting = False
        for outcomes in dispatcher.outcomes(numbers, count, case, interrupted):
            if not dispatcher.threads and not waiting:
                self._say("The scheduler has no workers. Waiting for one: `dask worker ADDRESS`.")
            waiting = not dispatcher.threads
            yield outcomes

    def _start(self, count: int) -> "Dispatcher":
        from dask.system import CPU_COUNT

        from orchestrator.sweep.cluster import Dispatcher, connect
        from orchestrator.sweep.workers import CaseRunner

        prepared, resources = self._prepared, self._resources
        parcel, files = prepared.parcel, None
        if resources.scheduler is not None:
            parcel, files = parcel.packed(prepared.named, prepared.files)
        payload = _pickled(parcel, prepared.code.modules)
        runner = CaseRunner(f"zoh-{self._name[:16]}", payload, files, resources.timeout)
        workers = min(resources.workers or CPU_COUNT, count)
        client = self._stack.enter_context(connect(resources.scheduler, workers))
        return self._stack.enter_context(Dispatcher(client, runner))


def _pickled(parcel: Parcel, own_modules: set[str]) -> bytes:
    """The user's own code goes as it is in memory, which may not be as it is on disk."""
    known = cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in own_modules - known if name in sys.modules]
    with ExitStack() as undo, suppress(Exception):  # then the workers import it
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
            undo.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(parcel)
    try:
        return cloudpickle.dumps(parcel)
    except Exception as error:
        raise InputError(
            f"a controller cannot be sent to the workers: {error}.",
            fix="Give its class, and let the constructor open or build what cannot be pickled.",
        ) from error
