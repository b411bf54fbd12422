"""An unpacked SSP package, and its XML values."""

import math
import posixpath
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote
from xml.etree.ElementTree import Element

from orchestrator.errors import InputError, located
from orchestrator.fmi.archive import read_xml


@dataclass(frozen=True)
class Package:
    """The files of a package, under a folder."""

    folder: Path
    members: Collection[str]

    def file(self, source: str) -> Path:
        """Return the file that a relative URI names."""
        name = posixpath.normpath(unquote(source).replace("\\", "/"))
        if name not in self.members:
            raise InputError(
                f'"{source}" is not in the package.',
                fix="Export the package with all its resources inside.",
            )
        return self.folder / name

    def xml(self, source: str) -> Element:
        """Return the root of one of its XML files."""
        with located(source):
            return read_xml(self.file(source))


@dataclass(frozen=True)
class Transform:
    """factor * value + offset, after any conversion of units."""

    factor: float = 1.0
    offset: float = 0.0
    converts_units: bool = True
    table: tuple[tuple[str, str], ...] | None = None
    """In place of these, for Booleans, integers and enumerations: each value and its image."""

    @classmethod
    def of(cls, element: Element) -> "Transform":
        """Return that of a connection or of a mapping's entry."""
        for child in element:
            if tag(child).endswith("MappingTransformation"):
                entries = child.findall("{*}MapEntry")
                pairs = ((required(it, "source"), required(it, "target")) for it in entries)
                return cls(table=tuple(pairs))
        linear = element.find("{*}LinearTransformation")
        converts = not truth(element.get("suppressUnitConversion", "false"))
        if linear is None:
            return cls(converts_units=converts)
        return cls(number(linear.get("factor", "1")), number(linear.get("offset", "0")), converts)


def tag(element: Element) -> str:
    """Return an element's name without its namespace."""
    return element.tag.rpartition("}")[2]


def required(element: Element, attribute: str) -> str:
    """Return an attribute that the standard requires."""
    if (value := element.get(attribute)) is None:
        raise InputError(f'a {tag(element)} has no "{attribute}".', fix="Export the package again.")
    return value


def number(text: str) -> float:
    """Return a finite number."""
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise InputError(f'"{text}" is not a finite number.')


def truth(text: str) -> bool:
    """Return an XML Boolean."""
    if text.strip() not in ("true", "1", "false", "0"):
        raise InputError(f'"{text}" is neither true nor false.')
    return text.strip() in ("true", "1")
