"""The calls that are particular to FMI 3."""

import ctypes
import os
from collections.abc import Callable
from ctypes import Array, byref, c_bool, c_char_p, c_double, c_float, c_int, c_void_p
from typing import Any, ClassVar

from orchestrator.fmi.binding.component import Component, Experiment, Update, size

_Logger = ctypes.CFUNCTYPE(None, c_void_p, c_int, c_void_p, c_char_p)


class Component3(Component):
    """An FMI 3 instance."""

    prefix = "fmi3"
    types: ClassVar = {
        "Float64": c_double,
        "Float32": c_float,
        "Boolean": c_bool,
        "Clock": c_bool,
        "String": c_char_p,
        **{
            f"{sign}Int{bits}": getattr(ctypes, f"c_{sign.lower()}int{bits}")
            for sign in ("", "U")
            for bits in (8, 16, 32, 64)
        },
    }
    derivatives_function = "GetContinuousStateDerivatives"
    state_name = "FMUState"

    def _instantiate(self) -> int | None:
        log = self.log
        self._logger = _Logger(lambda _, status, category, message: log.add(status, message))
        common = (
            self.description.identifiers[self.interface].encode(),
            self.description.token.encode(),
            os.fsencode(f"{self.location.folder / 'resources'}{os.sep}"),
            c_bool(False),  # not visible
            c_bool(False),  # no debug log
        )
        if self.interface == "model-exchange":
            return self.function("InstantiateModelExchange", c_void_p)(*common, None, self._logger)
        # Some FMUs decline the event mode that they declare, and some insist on it.
        about = self.description
        for wanted in [self.event_mode, not self.event_mode] if about.has_event_mode else [False]:
            self.event_mode = wanted
            early_return = c_bool(wanted and about.variable_step)  # at an event within a step
            no_intermediate_variables = (None, size(0))
            options = (c_bool(wanted), early_return, *no_intermediate_variables)
            instantiate = self.function("InstantiateCoSimulation", c_void_p)
            if address := instantiate(*common, *options, None, self._logger, None):
                return address
        return None

    def _buffer(self, values: "Array[Any]") -> tuple[Any, ...]:
        return byref(values), size(len(values))

    def enter_initialisation(self, experiment: Experiment, set_values: Callable[[], None]) -> None:
        set_values()
        times = (c_double(experiment.start), *experiment.stop_arguments())
        self.call("EnterInitializationMode", *experiment.tolerance_arguments(), *times)

    def updater(self) -> Callable[[], Update]:
        again, terminate, nominals, states, timed = (c_bool() for _ in range(5))
        next_time = c_double()
        results = (*map(byref, (again, terminate, nominals, states, timed)), byref(next_time))
        update_discrete_states = self.bind("UpdateDiscreteStates", *results)

        def update() -> Update:
            if status := update_discrete_states():
                self.check(status, "at an event")
            return Update(again.value, terminate.value, next_time.value if timed else None)

        return update
