"""A model-exchange FMU as a function of its states and inputs, for linearisation."""

from collections.abc import Callable, Sequence
from ctypes import c_double

from orchestrator.errors import RunError
from orchestrator.fmi.instances.exchange import ModelExchange


class FmuEquations:
    """The derivatives and outputs at the start time. A failed evaluation renews the instance."""

    def __init__(
        self, start: Callable[[], ModelExchange], inputs: Sequence[str], outputs: Sequence[str]
    ) -> None:
        self._start, self._inputs, self._outputs = start, inputs, outputs
        self._u, self._y = (c_double * len(inputs))(), (c_double * len(outputs))()
        self._instance: ModelExchange | None = None
        instance = self._open()
        model = instance.model
        instance.check(model.get_states())
        self.states = tuple(model.names)
        self.x_start = tuple(model.states[: model.count])
        self.nominals = tuple(model.nominals())

    def evaluate(self, x: Sequence[float], u: Sequence[float]) -> tuple[list[float], list[float]]:
        try:
            instance = self._instance or self._open()
            model = instance.model
            model.states[: model.count], self._u[:] = list(x), list(u)
            instance.check(model.set_states())
            instance.check(self._write())
            instance.raise_event()
            # The states are set again, since the event may have moved them.
            for call in (model.set_states, self._read, model.get_derivatives):
                instance.check(call())
        except RunError:
            self.close()
            raise
        return [rate / instance.seconds for rate in model.derivatives], self._y[:]

    def close(self) -> None:
        if self._instance:
            self._instance.close()
        self._instance = None

    def _open(self) -> ModelExchange:
        self._instance = instance = self._start()
        self._write = instance.writer(self._inputs, self._u)
        self._read = instance.reader(self._outputs, self._y)
        instance.finish_initialisation()
        instance.raise_event()
        return instance
