"""A study as a file that runs from another folder."""

import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from orchestrator.errors import InputError
from orchestrator.runs.plugins.loading import file_of, file_of_option
from orchestrator.study import Document

_PATH_KEYS = ("source", "file", "libraries")
_NAMED = ("plants", "loops", "controllers")  # tables of tables


def study_text(document: Document, folder: Path) -> str:
    """Return the study as TOML, with each path made to start from `folder`.

    A study that holds Python objects is refused, but for classes and functions of a file.
    """
    import tomlkit

    def relative(path: Path) -> str:
        """A file near the new folder moves with it, and one far from it stays where it is."""
        path, home = path.resolve(), folder.resolve()
        near = any(map(path.is_relative_to, (home, *home.parents[:2])))
        return (Path(os.path.relpath(path, home)) if near else path).as_posix()

    def moved(value: Any, key: str, is_option: bool) -> Any:
        if isinstance(value, Mapping):
            plain = key in ("parameters", "actual", "connections")
            return value if plain else {k: moved(it, k, is_option) for k, it in value.items()}
        if isinstance(value, list):
            return [moved(inner, key, is_option) for inner in value]
        if not isinstance(value, str | int | float):
            raise InputError(f"a study file cannot hold {value!r}.", place=key)
        if not isinstance(value, str):
            return value
        if is_option and (file := file_of_option(value, document)):
            names_a_class = file.suffix == ".py" and not value.endswith(".py")
            return kind(value) if names_a_class else relative(file)
        return relative(document.locate(value)) if key in _PATH_KEYS and not is_option else value

    def kind(value: Any) -> str:
        if not isinstance(value, str):
            path, name = _definition(value)
            return f"{relative(path)}:{name}"
        if (file := file_of(value, document)) is None:
            return value
        if value.lower().endswith(".fmu"):
            return relative(file)
        where, _, name = value.rpartition(":")
        inner = document.folder / f"{where.replace('.', '/')}.py"
        return f"{relative(inner if inner.is_file() else file)}:{name}"

    data = {key: moved(it, key, False) for key, it in document.data.items() if key != "controllers"}
    data["controllers"] = {
        name: {
            key: kind(it) if key == "type" else moved(it, key, True) for key, it in table.items()
        }
        for name, table in document.data.get("controllers", {}).items()
    }
    return tomlkit.dumps(
        {key: _compact(it, 2 - (key not in _NAMED)) for key, it in data.items() if it}
    )


def _compact(value: Any, levels: int) -> Any:
    """Return a value with its tables below the first levels inline, as people write them."""
    import tomlkit

    if isinstance(value, list):
        return [_compact(inner, 0) for inner in value]
    if not isinstance(value, Mapping):
        return value
    table = tomlkit.table() if levels > 0 else tomlkit.inline_table()
    table.update({key: _compact(inner, levels - 1) for key, inner in value.items()})
    return table


def _definition(value: Any) -> tuple[Path, str]:
    """Return the file that defines a class or a function at its top level, and its name there."""
    module, name = inspect.getmodule(value), getattr(value, "__qualname__", "")
    file = getattr(module, "__file__", None)
    if not file or getattr(module, name, None) is not value or value.__module__ == "__main__":
        raise InputError(
            f"a study file cannot name {name or type(value).__name__}.",
            fix="Define it in a module of its own.",
        )
    return Path(file), name
