"""A digest of a controller's code and of all that the code refers to, wherever it was defined.

Source text is of no use here: a notebook cell has none, and a script's depends on its arguments.
So this follows the live objects. The user's own are followed through bytecode, closures and
globals; an installed library is known by its name and version.
"""

import copyreg
import hashlib
import inspect
import io
import os
import re
import secrets
import site
import sys
import sysconfig
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from orchestrator.files import checksum
from orchestrator.plugin import Task

UNKNOWN = "unknown:"
"""What the digest of an object starts with when its state cannot be read. It never repeats."""

_ATOMS = (type(None), bool, int, float, complex, str, bytes, range, type(...))
# These decide no result. A Task is the study's, which has its own digest.
_INERT = (Task, io.TextIOBase, type(threading.Lock()), type(threading.RLock()))
_BOOKKEEPING = frozenset(
    {
        *("__dict__", "__weakref__", "__doc__", "__module__", "__firstlineno__", "__slotnames__"),
        *("__annotations__", "__dataclass_fields__", "__dataclass_params__", "_abc_impl"),
        *("__name__", "__file__", "__spec__", "__loader__", "__builtins__", "__cached__"),
    }
)


@cache
def installed_folders() -> tuple[str, ...]:
    """Return the folders of Python, its packages and zoh, each with a separator at its end."""
    libraries = [*site.getsitepackages(), site.getusersitepackages()]
    libraries += map(sysconfig.get_path, ("stdlib", "platstdlib", "purelib", "platlib"))
    zoh = Path(__file__).parents[2]
    libraries += (str(zoh / name) for name in ("orchestrator", "controllers", "zoh"))
    return tuple(str(Path(each).absolute()) + os.sep for each in libraries)


def is_users(module_name: str | None) -> bool:
    """Say whether a module is the user's own: a script, a notebook, or a file of a project."""
    module = sys.modules.get(module_name or "")
    if module is None or module_name == "__main__":
        return True
    places = [getattr(module, "__file__", None), *vars(module).get("__path__", ())]
    return any(it and not str(Path(it).absolute()).startswith(installed_folders()) for it in places)


class Fingerprint:
    """Digests of controllers, in parts that are named for the user."""

    def __init__(self) -> None:
        self.parts: dict[str, str] = {}
        self.modules: set[str] = set()
        """The names of the user's modules that were met."""
        self._seen: dict[int, tuple[int, object]] = {}

    def add(self, label: str, value: object) -> None:
        """Take in a value. What it refers to by a global name becomes a part of its own."""
        outer, self._seen = self._seen, {}
        self.parts[label] = ""
        try:
            digest = hashlib.sha256()
            for piece in self._pieces(value):
                data = piece if isinstance(piece, bytes) else ascii(piece).encode()
                digest.update(len(data).to_bytes(8, "little") + data)
            self.parts[label] = digest.hexdigest()
        except Exception:  # whatever an object's own pickling raises
            self.parts[label] = UNKNOWN + secrets.token_hex(8)
        self._seen = outer

    def _pieces(self, value: Any) -> Iterator[object]:
        kind = type(value)
        if kind in _ATOMS or isinstance(value, _INERT):
            yield from (kind.__name__, value if kind in _ATOMS else None)
        elif kind is tuple:  # whether two equal ones are one object is the interpreter's choice
            yield from self._each("tuple", value)
        elif kind in (set, frozenset):
            yield sorted(ascii(list(Fingerprint()._pieces(each))) for each in value)
        elif id(value) in self._seen:
            yield "again", self._seen[id(value)][0]
        else:
            self._seen[id(value)] = (
                len(self._seen),
                value,
            )  # kept alive, so that its id stays its own
            yield from self._compound(value)

    def _each(self, tag: str, values: Any) -> Iterator[object]:
        yield tag
        for value in values:
            yield from self._pieces(value)
        yield "end"

    def _compound(self, value: Any) -> Iterator[object]:
        kind = type(value)
        if kind is list:
            yield from self._each("list", value)
        elif kind is dict or kind is type(type.__dict__):
            yield from self._each("dict", value.items())
        elif kind is np.ndarray and not value.dtype.hasobject:
            yield from (str(value.dtype), value.shape, value.tobytes())
        elif isinstance(value, ModuleType):
            yield self._module(value.__name__)
            if is_users(value.__name__):  # any code that gets hold of it may use any of it
                self._globals(vars(value), (name for name in vars(value) if name[:2] != "__"))
        elif isinstance(value, CodeType):
            fields = (value.co_code, value.co_consts, value.co_names, value.co_varnames)
            yield from self._each("code", fields)
        elif isinstance(value, type) and is_users(value.__module__):
            self.modules.add(value.__module__)
            members = sorted(each for each in vars(value).items() if each[0] not in _BOOKKEEPING)
            yield from self._each("class", (value.__bases__, *members))
        elif isinstance(value, type) and "<locals>" in value.__qualname__:  # made by a library
            yield from self._each("made", filter(inspect.isfunction, vars(value).values()))
        elif isinstance(value, FunctionType):
            yield from self._function(value)
        elif isinstance(value, type) or isinstance(value, BuiltinFunctionType):  # noqa: SIM101
            yield self._module(value.__module__ or "builtins"), value.__qualname__
        elif isinstance(value, property):
            yield from self._each("property", (value.fget, value.fset))
        elif isinstance(value, cached_property):
            yield from self._pieces(value.func)
        elif ("__wrapped__" in dir(value) and callable(value)) or isinstance(value, classmethod):
            yield from self._each(kind.__name__, (value.__wrapped__,))
        elif kind.__name__.endswith("_descriptor"):
            yield value.__name__
        else:
            yield from self._object(value)

    def _function(self, function: FunctionType) -> Iterator[object]:
        scope, cells = function.__globals__, []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # not yet bound
                cells.append(cell.cell_contents)
        if not is_users(scope.get("__name__")):  # it may still wrap code of the user's
            yield self._module(scope["__name__"]), function.__qualname__
            yield from self._each("wraps", filter(callable, cells))
            return
        self.modules.add(function.__module__)
        defaults = (function.__defaults__, function.__kwdefaults__, vars(function))
        yield from self._each("function", (function.__code__, *defaults, *cells))
        names = _names(function.__code__)
        self._globals(scope, names)
        if names & {"environ", "getenv"}:
            yield sorted((name, os.environ[name]) for name in names if name in os.environ)

    def _globals(self, scope: Mapping[str, Any], names: Iterable[str]) -> None:
        """Add those of the names that are globals, each as a part."""
        home = str(scope.get("__name__"))
        prefix = "" if home == "__main__" else re.sub(r"^_zoh_plugin_\w+\.", "", f"{home}.")
        for name in sorted((scope.keys() & names) - _BOOKKEEPING):
            if (label := f"the definition of {prefix}{name}") not in self.parts:
                self.add(label, scope[name])

    def _object(self, value: Any) -> Iterator[object]:
        reducer: Any = copyreg.dispatch_table.get(type(value))
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(reduced, str):
            yield reduced
        else:
            parts = (list(part) if isinstance(part, Iterator) else part for part in reduced)
            yield from self._each("object", parts)

    def _module(self, name: str) -> tuple[str, ...]:
        """Return what stands for a module. One with no version is known by its file."""
        module, top = sys.modules.get(name), name.partition(".")[0]
        if is_users(name):
            self.modules.add(name)
            return (name.rpartition(".")[2],)
        version = str(getattr(sys.modules.get(top), "__version__", ""))
        if version or top in sys.stdlib_module_names or not getattr(module, "__file__", None):
            return name, version
        return name, checksum(Path(vars(module)["__file__"]))


def _names(code: CodeType) -> set[str]:
    """Return the names that code uses, and its strings, since `getattr` makes names of those."""
    names = {*code.co_names, *(each for each in code.co_consts if isinstance(each, str))}
    return names.union(*(_names(each) for each in code.co_consts if isinstance(each, CodeType)))
