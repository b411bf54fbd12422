"""A process that evaluates a plant's FMU at a few points: `python probe.py REQUEST ANSWER`.

A model's external C may crash or hang, so this runs apart. It imports nothing of zoh's.
"""

import json
import sys
from ctypes import CDLL, CFUNCTYPE, byref, c_char_p, c_double, c_int, c_size_t, c_uint, c_void_p
from pathlib import Path
from typing import Any

_TYPES: dict[str, Any] = {"Real": c_double, "Integer": c_int, "Boolean": c_int}
_LOGGER = CFUNCTYPE(None, c_void_p, c_char_p, c_int, c_char_p, c_char_p)


class Failure(Exception):
    pass


class Instance:
    """The FMU in model exchange. A variable's value reference is its place in `types`."""

    def __init__(self, request: dict[str, Any]) -> None:
        self._library, self._types, self.said = CDLL(request["library"]), request["types"], ""
        self._logger = _LOGGER(self._log)
        self._callbacks = (_LOGGER * 5)(self._logger)
        self._library.fmi2Instantiate.restype = c_void_p
        texts = (request[key].encode() for key in ("token", "resources"))
        self._own = c_void_p(
            self._library.fmi2Instantiate(b"probe", 0, *texts, self._callbacks, 0, 0)
        )

    def _log(self, *arguments: Any) -> None:
        self.said = arguments[-1].decode(errors="replace")

    def call(self, name: str, *arguments: object) -> None:
        if getattr(self._library, f"fmi2{name}")(self._own, *arguments) > 1:
            raise Failure(self.said)

    def write(self, values: dict[str, float]) -> None:
        for key, value in values.items():
            kind = self._types[int(key)]
            number = _TYPES[kind](value if kind == "Real" else round(value))
            self.call(f"Set{kind}", byref(c_uint(int(key))), c_size_t(1), byref(number))

    def read(self) -> list[float]:
        numbers = [_TYPES[kind]() for kind in self._types]
        for reference, (kind, number) in enumerate(zip(self._types, numbers, strict=True)):
            self.call(f"Get{kind}", byref(c_uint(reference)), c_size_t(1), byref(number))
        return [each.value for each in numbers]


def start(request: dict[str, Any], values: dict[str, float]) -> tuple[Instance, list[float]]:
    """Return a plant in event mode, and its variables at the start."""
    plant = Instance(request)
    plant.call("SetupExperiment", 0, c_double(0), c_double(0), 0, c_double(0))
    plant.write(values)
    plant.call("EnterInitializationMode")
    first = plant.read()
    plant.call("ExitInitializationMode")
    return plant, first


def moved(plant: Instance, first: list[float], move: dict[str, Any]) -> list[float]:
    """Return the variables after an event at another time, with other states and inputs."""
    plant.call("SetTime", c_double(move["time"]))
    plant.write({key: first[int(key)] * a + b for key, (a, b) in move["changes"].items()})
    plant.call("NewDiscreteStates", (c_double * 8)())
    return plant.read()


def main(request_file: str, answer_file: str) -> None:
    """Write a line for each point, so that a crash costs only those after it."""
    request = json.loads(Path(request_file).read_bytes())
    with Path(answer_file).open("w", encoding="utf-8", buffering=1) as answer:
        for point in request["points"]:
            try:
                plant, first = start(request, point["values"])
                line = {"values": moved(plant, first, point) if "time" in point else first}
            except Failure as failure:
                line = {"failure": [str(failure)]}  # type: ignore[list-item]
            answer.write(json.dumps(line) + "\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
