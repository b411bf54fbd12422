"""Dotted keys: names that TOML reads as nested tables, and `--set KEY=VALUE`."""

import re
import sys
import tomllib
from collections.abc import Callable, Mapping
from itertools import starmap
from os import PathLike, fspath
from typing import Any

from orchestrator.errors import InputError
from orchestrator.key_sizes import MAX_NESTING, require_short_keys
from orchestrator.study.schema import SignalSpec

_OPTION_KEYS = ("min", "max", "weight", "gain", "lead", "lag")

Tree = dict[str, Any]
IsLeaf = Callable[[str, Tree], bool]


def plain(value: Any, place: str = "", depth: int = 0) -> Any:
    """Return a copy made of what TOML has: dicts, lists, strings and numbers other than NaN."""
    if depth > MAX_NESTING:
        raise InputError(f"tables and lists are nested more than {MAX_NESTING} deep.", place=place)
    if isinstance(value, Mapping):
        return {
            str(key): plain(inner, f"{place}.{key}".lstrip("."), depth + 1)
            for key, inner in value.items()
        }
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(inner, place, depth + 1) for inner in value]
    if isinstance(value, float) and value != value:
        raise InputError("must be a number, not nan.", place=place)
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise InputError("this number is too large.", place=place)
    return fspath(value) if isinstance(value, PathLike) else value


def join_names(study: Tree) -> None:
    """Make `tanks.F1 = 12`, which TOML reads as a nested table, the same as `"tanks.F1" = 12`."""
    _join(study, "inputs", _is_signal, "")
    _join(study, "connections", _is_connection, "")
    _join(study, "uncertain", _is_empty, "")
    _join_pairs(study)
    plants = _tables(study, "plants")
    for name, plant in plants.items():
        for key in ("parameters", "actual"):
            _join(plant, key, _is_empty, f"plants.{name}.")
        for key in ("parameters", "ports") if isinstance(plant.get("nominal"), dict) else ():
            _join(plant["nominal"], key, _is_empty, f"plants.{name}.nominal.")
    for name, loop in _tables(study, "loops").items():
        for key, is_leaf in (
            ("setpoints", _is_signal),
            ("limits", _is_limit),
            ("noise", _is_empty),
            ("forecast", _is_signal),
            ("delay", _is_empty),
        ):
            _join(loop, key, is_leaf, f"loops.{name}.")
    for name, controller in _tables(study, "controllers").items():
        for key, option in controller.items():
            controller[key] = _join_in_option(option, plants, f"controllers.{name}.{key}")


def _join_pairs(study: Tree) -> None:
    """Split each key of the correlations, however it is nested, after an uncertain name."""
    table, uncertain = study.get("correlations"), study.get("uncertain")
    if not (isinstance(table, dict) and isinstance(uncertain, dict)):
        return
    pairs: Tree = {}
    for key, value in _joined(table, lambda *_: False, "correlations").items():
        guess = ".".join(key.split(".")[:2])
        first = next((name for name in uncertain if key.startswith(f"{name}.")), guess)
        if key == first:
            raise InputError(
                "a correlation is between two parameters.",
                place=f"correlations.{key}",
                fix=f'Write "{key}" = {{ "PLANT.OTHER" = {value} }}.',
            )
        pairs.setdefault(first, {})[key[len(first) + 1 :]] = value
    study["correlations"] = pairs


def _tables(study: Tree, key: str) -> dict[str, Tree]:
    section = study.get(key)
    entries = section.items() if isinstance(section, dict) else ()
    return {name: table for name, table in entries if isinstance(table, dict)}


def _is_empty(name: str, table: Tree) -> bool:
    return not table


def _is_signal(name: str, table: Tree) -> bool:
    has_signal_parts = any(
        key in SignalSpec.model_fields or isinstance(value, list | str)
        for key, value in table.items()
    )
    return not table or ("." in name and has_signal_parts)


def _is_connection(name: str, table: Tree) -> bool:
    return not table or ("." in name and isinstance(table.get("source"), str))


def _is_limit(name: str, table: Tree) -> bool:
    def is_bound(key: str, value: Any) -> bool:
        return not isinstance(value, dict) or (key in ("min", "max") and _is_signal(name, value))

    return not table or ("." in name and any(starmap(is_bound, table.items())))


def _is_option_entry(name: str, table: Tree) -> bool:
    return not table or ("." in name and not table.keys().isdisjoint(_OPTION_KEYS))


def _join(parent: Tree, key: str, is_leaf: IsLeaf, place: str) -> None:
    if isinstance(parent.get(key), dict):
        parent[key] = _joined(parent[key], is_leaf, place + key)


def _joined(table: Tree, is_leaf: IsLeaf, place: str) -> Tree:
    flat: Tree = {}

    def visit(name: str, value: Any) -> None:
        if isinstance(value, dict) and not is_leaf(name, value):
            for key, inner in value.items():
                visit(f"{name}.{key}", inner)
        elif name in flat:
            raise InputError(f'"{name}" is given twice.', place=place, fix="Remove one.")
        else:
            flat[name] = value

    for name, value in table.items():
        visit(name, value)
    return flat


def _join_in_option(option: Any, plants: Tree, place: str) -> Any:
    """Join the names that start with a plant's; a plug-in's other tables keep their shape."""
    if isinstance(option, list):
        return [_join_in_option(inner, plants, place) for inner in option]
    if not isinstance(option, dict):
        return option

    def is_leaf(name: str, table: Tree) -> bool:
        quoted = "." in name and name in option
        return quoted or name.partition(".")[0] not in plants or _is_option_entry(name, table)

    flat = _joined(option, is_leaf, place)
    return {name: _join_in_option(inner, plants, place) for name, inner in flat.items()}


def assign(study: Tree, key: str, value: Any) -> None:
    """Set a dotted key, in which a name with dots may stand quoted or bare."""
    parts = key.replace('"', "").split(".")
    if not all(parts):
        raise InputError(f'"{key}" is not a key.', fix="Write it like simulation.stop_time.")
    node: Any = study
    while True:
        head, parts = _next_key(node, parts, key)
        if not parts:
            node[head] = value
            return
        node = node.setdefault(head, {}) if isinstance(node, dict) else node[head]


def _next_key(node: Any, parts: list[str], key: str) -> tuple[Any, list[str]]:
    if isinstance(node, dict):
        lengths = range(len(parts), 0, -1)
        length = next((n for n in lengths if ".".join(parts[:n]) in node), 1)
        return ".".join(parts[:length]), parts[length:]
    if isinstance(node, list) and parts[0].isdecimal() and int(parts[0]) < len(node):
        return int(parts[0]), parts[1:]
    raise InputError(
        f'the study has {node!r} there, which has no part "{parts[0]}".',
        place=key,
        fix="Set the whole value instead.",
    )


def parse_assignment(text: str) -> tuple[str, Any]:
    """Read KEY=VALUE. The value is TOML, or else a bare string."""
    key, value = _split(text, "KEY=VALUE, such as simulation.stop_time=60")
    return key, _value(value)


def parse_values(text: str) -> tuple[str, list[Any]]:
    """Read KEY=A,B,C. The values are TOML, or else bare strings."""
    key, values = _split(text, "KEY=A,B,C, such as controllers.pi.kp=1,2,4")
    if isinstance(listed := _value(f"[{values}]"), list):
        return key, listed
    return key, [_value(value) for value in re.split(r",(?![^(]*\))", values)]


def _split(text: str, form: str) -> tuple[str, str]:
    key, _, value = text.partition("=")
    if not key.strip() or not value.strip():
        raise InputError(f'"{text}" cannot be read.', fix=f"Write {form}.")
    return key.strip().replace('"', ""), value.strip()


def _value(text: str) -> Any:
    require_short_keys(text)
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return float(text) if re.fullmatch(r"[-+]?(\d+\.|\.\d+)", text) else text.strip()
