"""The C structures of the solver, filled in from nested dictionaries: in memory, or as C text.

Their fields are read from the headers, so each is declared once. One that is left out is zero.
"""

import ctypes
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.compilers.fmu.texts import c_array, c_number

FOLDER = Path(__file__).with_name("c")

_STRUCTURE = re.compile(r"typedef struct \{(.*?)\} (\w+);", re.DOTALL)
_FIELD = re.compile(r"(\w+)\s+(\*?)(\w+);")
_COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)
_NUMBERS = {"int": ctypes.c_int, "double": ctypes.c_double}


@cache
def _fields() -> dict[str, dict[str, str]]:
    """Return the type of each field of each structure. That of a pointer ends in `*`."""
    text = "".join((FOLDER / name).read_text("utf-8") for name in ("mpc_problem.h", "mpc_sample.h"))
    return {
        name: {field: kind + star for kind, star, field in _FIELD.findall(body)}
        for body, name in _STRUCTURE.findall(_COMMENT.sub("", text))
    }


@cache
def structure(name: str) -> type[ctypes.Structure]:
    """Return the ctypes class of a structure."""
    fields = [
        (field, structure(kind) if kind in _fields() else _NUMBERS.get(kind, ctypes.c_void_p))
        for field, kind in _fields()[name].items()
    ]
    return type(name, (ctypes.Structure,), {"_fields_": fields})


def in_memory(name: str, values: Mapping[str, Any], code: ctypes.CDLL, kept: list[object]) -> Any:
    """Return a structure. It points into the arrays that are added to `kept`, and into `code`."""
    filled = structure(name)()
    for field, value in values.items():
        kind = _fields()[name][field]
        if kind in _fields():
            value = in_memory(kind, value, code, kept)
        elif kind == "mpc_code":
            value = ctypes.cast(code[value.name], ctypes.c_void_p)
        elif kind.endswith("*"):
            kept.append(array := np.array(value, dtype=_NUMBERS[kind[:-1]], order="C"))
            value = array.ctypes.data
        setattr(filled, field, value)
    return filled


def in_c(name: str, values: Mapping[str, Any], variable: str) -> str:
    """Return the C definition of a constant structure, after those of its arrays."""
    arrays: dict[int, tuple[str, str]] = {}

    def written(kind: str, value: Any, path: str, indent: str) -> str:
        if kind in _fields():
            inner, kinds = indent + "    ", _fields()[kind]
            lines = (
                f"{inner}.{field} = {written(kinds[field], each, f'{path}_{field}', inner)},\n"
                for field, each in value.items()
            )
            return f"{{\n{''.join(lines)}{indent}}}"
        if kind == "mpc_code":
            return str(value.name)
        if not kind.endswith("*"):
            return c_number(float(value)) if kind == "double" else str(int(value))
        if id(value) not in arrays:
            numbers = np.array(value, dtype=_NUMBERS[kind[:-1]]).ravel().tolist()
            arrays[id(value)] = path, c_array(kind[:-1], path, numbers or [0])
        return arrays[id(value)][0]

    body = written(name, values, variable, "")
    definitions = "".join(text for _, text in arrays.values())
    return f"{definitions}\nstatic const {name} {variable} = {body};\n"
