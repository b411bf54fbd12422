"""What a cached build depends on beside its source: zoh's own code and the libraries' versions."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

from orchestrator.cache import key
from orchestrator.version import __version__

_PACKAGE = Path(__file__).parent.parent
_SUFFIXES = (".py", ".c", ".h", ".html", ".mo")


@cache
def code(*parts: str) -> str:
    """Return a hash of zoh's modules or packages, named by their paths inside `orchestrator`."""
    files = (file for part in parts for file in (_PACKAGE / part, *(_PACKAGE / part).rglob("*")))
    return key(__version__, *(f.read_bytes() for f in sorted(files) if f.suffix in _SUFFIXES))


@cache
def library(name: str) -> str:
    """Return text that holds a library's version, without importing it or its metadata."""
    listed = installed(name).parent.glob(f"{name}-*-info")
    return " ".join(sorted(each.name for each in listed)) or str(installed(name).stat().st_mtime_ns)


def installed(name: str) -> Path:
    """Return the folder of a library, without importing it."""
    spec = find_spec(name)
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(f"No module named {name!r}", name=name)
    return Path(spec.origin).parent
