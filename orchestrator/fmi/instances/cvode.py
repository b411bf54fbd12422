"""SUNDIALS CVODE, from the libraries that FMPy ships.

FMPy's own wrapper is not used: it cannot stop at a given time, return after each step or recover
from a failed evaluation, and it leaks its vectors.
"""

from collections.abc import Callable
from ctypes import CDLL, CFUNCTYPE, Array, byref, c_char_p, c_double, c_int, c_int64, c_void_p
from functools import cache, partial
from typing import Any

from orchestrator.errors import InputError, RunError
from orchestrator.fmi.platforms import FMI3_PLATFORM, SUFFIX, fmpy_folder

MAX_DENSE_STATES = 10_000
ROOT_FOUND = 2

_BDF, _ONE_STEP = 2, 2
_LIBRARIES = ("core", "nvecserial", "sunmatrixdense", "sunlinsoldense", "cvode")
_Evaluation = CFUNCTYPE(c_int, c_double, c_void_p, c_void_p, c_void_p)
_Report = CFUNCTYPE(None, c_int, c_char_p, c_char_p, c_char_p, c_int, c_void_p, c_void_p)

Evaluation = Callable[[float, int, int, int], int]
"""Takes the time, the addresses of the state vector and of the result, and an unused argument."""


@cache
def _libraries() -> list[CDLL]:
    folder = fmpy_folder() / "sundials" / FMI3_PLATFORM
    try:
        return [CDLL(str(folder / f"sundials_{name}{SUFFIX}")) for name in _LIBRARIES]
    except OSError as error:
        raise InputError(
            f"model exchange needs CVODE, and FMPy has none for {FMI3_PLATFORM} ({error}).",
            fix='Use interface = "co-simulation".',
        ) from error


@cache
def _function(name: str, result: Any = c_int) -> Any:
    function = next(getattr(each, name) for each in _libraries() if hasattr(each, name))
    function.restype = result
    return function


def _create(name: str, *arguments: Any) -> Any:
    if not (address := _function(name, c_void_p)(*arguments)):
        raise RunError("there is not enough memory for CVODE.", fix="Use fewer states.")
    return c_void_p(address)


def _matrix_form(count: int, band: tuple[int, int] | None) -> tuple[str, list[c_int64]]:
    """Return the kind of Jacobian matrix, and the sizes that follow its number of rows."""
    if band and sum(band) < count // 4 and hasattr(_libraries()[-1], "SUNBandMatrix"):
        return "Band", [c_int64(width) for width in band]
    if count > MAX_DENSE_STATES:
        raise InputError(
            f"the FMU has {count:,} states, and the limit for model exchange is "
            f"{MAX_DENSE_STATES:,} unless its Jacobian is banded.",
            fix='Use interface = "co-simulation".',
        )
    return "Dense", [c_int64(count)]


def data_of(vector: int) -> int:
    """Return the address of a vector's numbers. It is the same for the life of the solver."""
    return int(_function("N_VGetArrayPointer", c_void_p)(c_void_p(vector)))


class Cvode:
    """The variable-order BDF method with a Newton solver, working on the caller's states."""

    def __init__(
        self,
        states: "Array[c_double]",
        derivatives: Evaluation,
        roots: Evaluation,
        count: int,
        band: tuple[int, int] | None,
    ) -> None:
        """`count` is the number of roots, and `band` the Jacobian's upper and lower bandwidth."""
        self.message = ""
        """The reason for the latest failure."""
        self.time = c_double()
        """Where the latest step ended."""
        length = c_int64(len(states))
        form, sizes = _matrix_form(len(states), band)
        self._callbacks = (_Evaluation(derivatives), _Evaluation(roots), _Report(self._report))
        self._context = context = c_void_p()
        _function("SUNContext_Create")(0, byref(context))
        _function("SUNContext_ClearErrHandlers")(context)  # which would print
        _function("SUNContext_PushErrHandler")(context, self._callbacks[2], None)
        self._absolute: Any = (c_double * len(states))()
        self._states = _create("N_VMake_Serial", length, states, context)
        self._tolerances = _create("N_VMake_Serial", length, self._absolute, context)
        self._matrix = _create(f"SUN{form}Matrix", length, *sizes, context)
        self._solver = _create(f"SUNLinSol_{form}", self._states, self._matrix, context)
        self._memory = _create("CVodeCreate", _BDF, context)
        self._call("CVodeInit", self._callbacks[0], self.time, self._states)
        self._call("CVodeRootInit", count, self._callbacks[1])
        self._call("CVodeSetLinearSolver", self._solver, self._matrix)
        self._call("CVodeSetMaxHnilWarns", -1)
        self._end = c_double()
        memory, vector = (c_void_p.from_param(each.value) for each in (self._memory, self._states))
        self._stop_at_end = partial(_function("CVodeSetStopTime"), memory, self._end)
        self._restart = partial(_function("CVodeReInit"), memory, self.time, vector)
        self.step = partial(
            _function("CVode"), memory, self._end, vector, byref(self.time), _ONE_STEP
        )
        """Take one step. It returns `ROOT_FOUND` at a root, and a negative number on failure."""

    def set_tolerances(self, relative: float, absolute: list[float]) -> None:
        """Set the relative tolerance, and each state's absolute one."""
        self._absolute[:] = absolute
        self._call("CVodeSVtolerances", c_double(relative), self._tolerances)

    def limit_step(self, longest: float) -> None:
        """Take no longer steps than this."""
        self._call("CVodeSetMaxStep", c_double(longest))

    def restart(self, time: float) -> None:
        """Forget the past, and go on from the states as they are now."""
        self.time.value = time
        self._restart()

    def aim(self, end: float) -> None:
        """Step towards a time, and never evaluate beyond it."""
        self._end.value = end
        self._stop_at_end()

    def close(self) -> None:
        """Free the solver's memory."""
        _function("CVodeFree", None)(byref(self._memory))
        _function("SUNLinSolFree")(self._solver)
        _function("SUNMatDestroy", None)(self._matrix)
        _function("N_VDestroy", None)(self._states)
        _function("N_VDestroy", None)(self._tolerances)
        _function("SUNContext_Free")(byref(self._context))

    def _call(self, name: str, *arguments: Any) -> None:
        if _function(name)(self._memory, *arguments) < 0:
            raise RunError(f"CVODE cannot be set up: {self.message}")

    def _report(self, line: int, function: bytes, file: bytes, message: bytes, *_: object) -> None:
        self.message = (message or b"").decode(errors="replace")
