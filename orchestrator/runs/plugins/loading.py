"""Finds a controller's class: by entry point, in a module, or in a file beside the study."""

import hashlib
import inspect
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module, invalidate_caches
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.metadata import entry_points
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from orchestrator.errors import InputError, describe_exception, suggest
from orchestrator.files import read_text
from orchestrator.plugin import Controller
from orchestrator.runs.plugins.adapters import adapted, is_controller_like
from orchestrator.study import Document

GROUP = "zoh.controllers"
MAX_PLUGIN_BYTES = 20_000_000

_neighbours: set[str] = set()
"""The modules that plug-ins imported from their own folders."""


def file_of(kind: object, document: Document) -> Path | None:
    """Return the user's own file that a controller's `type` names, if it names one."""
    if not isinstance(kind, str):
        return None
    if kind.lower().endswith((".fmu", ".py")):
        return document.locate(kind)
    where = kind.rpartition(":")[0]
    if where.lower().endswith(".py"):
        return document.locate(where)
    return _module_beside(where, document.folder)


def _module_beside(where: str, folder: Path) -> Path | None:
    top = folder / where.partition(".")[0]
    beside = (
        top.with_name(f"{top.name}.py"),
        top / "__init__.py",
        top / f"{where.rpartition('.')[2]}.py",
    )
    return next((path for path in beside if where and path.is_file()), None)


def find_class(kind: object, document: Document) -> type[Controller]:
    """Return the class that a controller's `type` names, or that stands for it."""
    if not isinstance(kind, str):
        return _checked(kind)
    if kind.lower().endswith(".fmu"):
        from orchestrator.runs.plugins.fmu_controller import controller_class

        return controller_class(document.locate(kind))
    if kind.lower().endswith(".py"):
        raise InputError(f'"{kind}" names no class.', fix=f'Write "{kind}:ClassName".')
    where, _, name = kind.rpartition(":")
    if not where:
        return _installed(kind)
    return _member(_module(where, file_of(kind, document), document.folder), name, where)


def load_class(text: str, folder: Path) -> type:
    """Return the class that an option names as "file.py:Class" or "module:Class", from `folder`."""
    where, _, name = text.rpartition(":")
    if not (where and name):
        raise InputError(f'"{text}" names no class.', fix='Write "file.py:ClassName".')
    is_file = where.lower().endswith(".py")
    path = folder / where.replace("\\", "/") if is_file else _module_beside(where, folder)
    module = _module(where, path, folder)
    classes = {key: value for key, value in vars(module).items() if isinstance(value, type)}
    if name not in classes:
        raise InputError(f'"{where}" has no class "{name}".', fix=suggest(name, classes))
    return classes[name]


def file_of_option(text: str, document: Document) -> Path | None:
    """Return the user's file that an option's text names: itself, or as in "file.py:Class"."""
    where, _, name = text.rpartition(":")
    found = [document.folder / each.replace("\\", "/") for each in (text, where) if each]
    if name.isidentifier() and all(part.isidentifier() for part in where.split(".")):
        found += filter(None, [_module_beside(where, document.folder)])
    return next(filter(os.path.isfile, found), None)  # which never raises, whatever the text


def _module(where: str, path: Path | None, folder: Path) -> ModuleType:
    with _loading(where):
        if path is None:
            return _import_unshadowed(where)
        if where.lower().endswith(".py"):
            return _run_file(path)
        with _beside(folder, own_controllers=True):
            return import_module(where)


def _installed(name: str) -> type[Controller]:
    points = {point.name: point for point in entry_points(group=GROUP)}
    if name not in points:
        raise InputError(
            f'there is no controller type "{name}".',
            fix=f'{suggest(name, sorted(points))} Your own is written "file.py:Class".'.strip(),
        )
    with _loading(points[name].module):
        module = _import_unshadowed(points[name].module)
    return _member(module, points[name].attr, points[name].module)


def _import_unshadowed(name: str) -> ModuleType:
    """Import an installed module, even if a script's own `controllers.py` hides its package."""
    top, dot, rest = name.partition(".")
    found = find_spec(top) if dot and top != "__main__" else None
    if found is None or _holds(found, rest):
        return import_module(name)
    alias = f"_zoh_installed_{top}"
    for folder in sys.path if alias not in sys.modules else ():
        hidden = PathFinder.find_spec(top, [folder])
        if hidden is not None and _holds(hidden, rest):
            _package(alias, list(hidden.submodule_search_locations or ()))
            break
    return import_module(f"{alias}.{rest}" if alias in sys.modules else name)


def _holds(package: ModuleSpec, module: str) -> bool:
    folders = list(package.submodule_search_locations or ())
    return PathFinder.find_spec(module.partition(".")[0], folders) is not None


def _package(name: str, folders: list[str]) -> None:
    spec = ModuleSpec(name, None, is_package=True)
    spec.submodule_search_locations = folders
    sys.modules[name] = module_from_spec(spec)


def _run_file(path: Path) -> ModuleType:
    """Run a file afresh, under a name of its own that can hide no other module."""
    text, folder = read_text(path, MAX_PLUGIN_BYTES), path.absolute().parent
    package = f"_zoh_plugin_{hashlib.sha256(bytes(folder)).hexdigest()[:8]}"
    name, file = f"{package}.{path.stem.replace('.', '_')}", str(folder / path.name)
    spec = ModuleSpec(name, SourceFileLoader(name, file), origin=file)
    spec.has_location = True
    with _beside(folder, own_controllers=path.stem != "controllers"):
        _package(package, [str(folder)])
        module = sys.modules[name] = module_from_spec(spec)
        exec(compile(text, file, "exec", dont_inherit=True), module.__dict__)
    return module


@contextmanager
def _beside(folder: Path, *, own_controllers: bool) -> Iterator[None]:
    """Let imports find the folder's modules first, as they would for a script there.

    `own_controllers` says whether that holds for a module named like our package too.
    """
    for name in _neighbours:  # they may have been edited, or be another study's
        sys.modules.pop(name, None)
    _neighbours.clear()
    hides = any((folder / name).exists() for name in ("controllers.py", "controllers"))
    if hides and not own_controllers and "controllers" not in sys.modules:
        import_module("controllers")
    hidden = _take_controllers() if hides and own_controllers else None
    before, bytecode, entry = set(sys.modules), sys.dont_write_bytecode, str(folder)
    sys.path.insert(0, entry)
    sys.dont_write_bytecode = True
    invalidate_caches()
    try:
        yield
    finally:
        sys.dont_write_bytecode = bytecode
        sys.path.remove(entry)
        _keep_last_on_path(entry)
        _neighbours.update(name for name in set(sys.modules) - before if _is_in(name, folder))
        if hidden is not None:
            _neighbours.difference_update(_take_controllers())
            sys.modules.update(hidden)


class _StudyFolder(str):
    """An entry of sys.path that zoh put there."""


def _keep_last_on_path(entry: str) -> None:
    """Imports inside a plug-in's methods find its neighbours, which hide no library from zoh."""
    sys.path[:] = [each for each in sys.path if not isinstance(each, _StudyFolder)]
    sys.path.append(_StudyFolder(entry))


def _take_controllers() -> dict[str, ModuleType]:
    names = [name for name in sys.modules if name.partition(".")[0] == "controllers"]
    return {name: sys.modules.pop(name) for name in names}


def _is_in(name: str, folder: Path) -> bool:
    """Whether a module was found through the folder, and not in a virtual environment under it."""
    file, top = getattr(sys.modules[name], "__file__", None), name.partition(".")[0]
    if top.startswith("_zoh_plugin_") or top in ("orchestrator", "zoh"):
        return top.startswith("_zoh_plugin_")
    return file is not None and (
        Path(file).parent == folder or Path(file).is_relative_to(folder / top)
    )


@contextmanager
def _loading(where: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except SyntaxError as error:
        place = f"{Path(error.filename or where).name}:{error.lineno}"
        raise InputError(f"syntax error: {error.msg}.", place=place) from error
    except (Exception, SystemExit) as error:
        missing = isinstance(error, ModuleNotFoundError)
        raise InputError(
            f'"{where}" cannot be imported: {describe_exception(error)}',
            fix="Install that module, or put it beside the study." if missing else "",
        ) from error


def _member(module: ModuleType, name: str, where: str) -> type[Controller]:
    if not hasattr(module, name):
        classes = [key for key, value in vars(module).items() if _is_controller(value)]
        raise InputError(f'"{where}" has no class "{name}".', fix=suggest(name, classes))
    return _checked(getattr(module, name))


def _is_controller(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Controller) and value is not Controller


def _checked(found: Any) -> type[Controller]:
    if is_controller_like(found):
        return adapted(found)
    name = getattr(found, "__name__", repr(found))
    if not _is_controller(found):
        raise InputError(
            f"{name} is not a Controller.",
            fix="Derive it from zoh.Controller, or give a function of the sample.",
        )
    if inspect.isabstract(found):
        raise InputError(f"{name} has no method `step`.", fix="Add `def step(self, sample)`.")
    return found
