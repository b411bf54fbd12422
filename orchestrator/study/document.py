"""A checked study, with the folder that its paths start from."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from orchestrator.bundled import EXAMPLES, example_names
from orchestrator.errors import InputError, located, suggest
from orchestrator.files import reachable, read_text
from orchestrator.key_sizes import require_few_parts, require_short_keys
from orchestrator.study.keys import assign, join_names, plain
from orchestrator.study.problems import refusal
from orchestrator.study.references import check_references
from orchestrator.study.schema import StudySpec

MAX_STUDY_BYTES = 20_000_000

_SLASHES = "In a path, write / for each backslash, or put the path in 'single quotes'."
_AS_SOURCE = "Write one with this file as a plant's `source`. `zoh examples two-tanks` shows how."
_NOT_STUDIES = {".mo": _AS_SOURCE, ".fmu": _AS_SOURCE, ".ssp": "`zoh import` makes one of it."}


@dataclass(frozen=True)
class Document:
    """A study whose keys, and the references between them, have been checked."""

    data: Mapping[str, Any]
    spec: StudySpec
    folder: Path
    label: str = "study"
    """How messages name the study."""
    path: Path | None = None
    copies: Mapping[str, Path] | None = None
    """On another machine: the copy of each file that the study names."""

    @classmethod
    def check(cls, data: Mapping[str, Any], folder: Path, label: str = "study") -> "Document":
        """Return the document of a mapping with the study file's keys."""
        with located(label):
            return cls(*_checked(data, {}), folder.absolute(), label)

    @property
    def title(self) -> str:
        """The file's name or, for a `study.toml`, its folder's."""
        if self.path is None:
            return self.label
        return (self.path.stem == "study" and self.folder.name) or self.path.stem

    def with_values(self, values: Mapping[str, Any]) -> "Document":
        """Return the study with dotted keys set."""
        with located(self.label):
            data, spec = _checked(self.data, values)
        return replace(self, data=data, spec=spec)

    def locate(self, text: str) -> Path:
        """Return the path of a file that the study names, written on any system."""
        if self.copies and text in self.copies:
            return self.copies[text]
        if re.search(r"[\x00-\x1f]", text):
            raise InputError(f"a backslash in {text!r} was read as an escape.", fix=_SLASHES)
        path = Path(text.replace("\\", "/"))
        if re.match(r"[A-Za-z]:/", path.as_posix()) and not path.is_absolute():
            raise InputError(
                f'"{text}" is on a Windows drive.', fix="Write it relative to the study file."
            )
        return reachable(self.folder / _from_home(path))


def _from_home(path: Path) -> Path:
    return path.expanduser() if path.parts[:1] == ("~",) else path


def _checked(given: Mapping[str, Any], values: Mapping[str, Any]) -> tuple[Any, StudySpec]:
    data = plain(given)
    join_names(data)
    for key, value in values.items():
        require_few_parts(key.count(".") + 1, key)
        assign(data, key, plain(value, key))
        join_names(data)
    try:
        spec = StudySpec.model_validate(data)
    except ValidationError as error:
        raise refusal(error, "", data) from None
    check_references(spec)
    return data, spec


def read_study(name: str | PathLike[str], values: Mapping[str, Any] | None = None) -> Document:
    """Read a study file, a folder's `study.toml` or a bundled example, and set dotted keys."""
    path, label = _find(_from_home(Path(name)))
    text = read_text(path, MAX_STUDY_BYTES)
    with located(label):
        data, spec = _checked(_parse(text), values or {})
    path = path.absolute()
    return Document(data, spec, path.parent.resolve(), label, path)


def _find(given: Path) -> tuple[Path, str]:
    if reachable(given / "study.toml").is_file():
        return given / "study.toml", str(given / "study.toml")
    if not given.is_file() and not given.is_absolute() and given.parts:
        for bundled in (EXAMPLES / given / "study.toml", EXAMPLES / f"{given}.toml"):
            if given.parts[0] in example_names() and bundled.is_file():
                return bundled, bundled.relative_to(EXAMPLES).as_posix()
    if not given.exists() and not given.suffix:
        raise InputError(
            "there is no such file or bundled example.",
            place=str(given),
            fix=suggest(str(given), [*map(str, given.parent.glob("*.toml")), *example_names()]),
        )
    if given.is_dir():
        raise InputError(
            "this folder has no study.toml.",
            place=str(given),
            fix=suggest("", map(str, sorted(given.glob("*.toml")))) or "Name a study file.",
        )
    if given.is_file() and (fix := _NOT_STUDIES.get(given.suffix.lower())):
        raise InputError("this is not a study file.", place=str(given), fix=fix)
    return given, str(given)


def _parse(text: str) -> dict[str, Any]:
    require_short_keys(text)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("tables and lists are nested too deeply.") from None
    except ValueError as error:
        found = re.search(r"\(at line (\d+), column \d+\)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else text.rstrip().rpartition("\n")[2]
        fix = ""
        if "\\" in line:
            fix = _SLASHES
        elif re.search("[“”]", line):
            fix = 'Use straight quotes: ".'
        elif re.match(r"\s*\[?[\w.-]*[^\W\x00-\x7f]|\s*[\w.-]+\[[\d, ]+\]", line):
            fix = 'Put a name with accents or brackets in quotes: [plants."Kühler"], "p.u[1]" = 2.'
        elif "overwrite" in str(error) or "twice" in str(error):
            fix = "A key is given twice, and an input can have one source only. Remove one."
        raise InputError(f"this is not valid TOML: {error}:\n  {line[:200]}", fix=fix) from None
