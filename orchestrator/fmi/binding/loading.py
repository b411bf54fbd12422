"""Loads an FMU's binary so that no run sees anything of another, earlier or at the same time.

A binary may keep its state in static variables. So each instance that is alive at the same time
gets its own copy of the file, and a binary is unloaded after its run. There are two exceptions.
zoh's own FMUs have no such state, and stay loaded. OpenModelica's take a thread-local key at every
instantiation and never give it back, so a process crashes after about a thousand: an instance of
theirs is kept, and reset for the next run. What a copy cannot keep apart, `hosting` does.
"""

import _ctypes
import shutil
import sys
import threading
from collections import defaultdict
from contextlib import chdir, suppress
from ctypes import CDLL
from dataclasses import dataclass
from functools import cache
from itertools import count
from pathlib import Path

from orchestrator import cache as build_cache
from orchestrator.errors import InputError, RunError
from orchestrator.fmi.binding.component import Component
from orchestrator.fmi.binding.fmi1 import Component1
from orchestrator.fmi.binding.fmi2 import Component2
from orchestrator.fmi.binding.fmi3 import Component3
from orchestrator.fmi.binding.log import FATAL, OK, WARNING
from orchestrator.fmi.description import Description
from orchestrator.fmi.interface import Interface

_lock = threading.RLock()  # re-entrant, since the garbage collector may end a lease at any time
_copies_in_use: dict[Path, set[int]] = defaultdict(set)
_spares: dict[tuple[Path, Interface], list["Lease"]] = defaultdict(list)


@dataclass(frozen=True)
class Lease:
    """A freshly instantiated component, for one run."""

    component: Component
    binary: Path
    copy: int
    """Which copy of the binary it runs in. The original is 0."""

    def end(self, *, initialised: bool) -> None:
        """Give the component back. Nothing of it may be called afterwards."""
        component = self.component
        if component.worst >= FATAL:
            return  # FMI allows no further call, so this copy of the binary stays out of use
        if component.description.by_openmodelica and isinstance(component, Component2):
            # Not terminated first: that makes the reset skip its clean-up, and leak.
            if component.bind("Reset")() <= WARNING:
                _spares[self.binary, component.interface].append(self)
                return
        elif initialised and component.worst == OK:
            component.bind("Terminate")()
        component.free()
        _give_back(component.library, component.description, self.binary, self.copy)


def lease(
    description: Description, interface: Interface, binary: Path, folder: Path, event_mode: bool
) -> Lease:
    """Return an instance of the binary, for the FMU unpacked in `folder`."""
    with suppress(IndexError):
        spare = _spares[binary, interface].pop()
        spare.component.log.clear()
        spare.component.worst = OK
        return spare
    library, copy = (_resident(binary), 0) if _shareable(description) else _load_unused_copy(binary)
    kind = (Component1, Component2, Component3)[description.version - 1]
    try:
        component = kind(library, description, interface, folder, event_mode)
    except RunError:
        _give_back(library, description, binary, copy)
        raise
    component.ask_for_problems()
    return Lease(component, binary, copy)


def _shareable(description: Description) -> bool:
    return description.by_zoh and not description.once_per_process


def _load_unused_copy(binary: Path) -> tuple[CDLL, int]:
    with _lock:
        copy = next(number for number in count() if number not in _copies_in_use[binary])
        _copies_in_use[binary].add(copy)
    try:
        return _load(_copy_of(binary, copy) if copy else binary), copy
    except BaseException:
        _copies_in_use[binary].discard(copy)
        raise


def _copy_of(binary: Path, number: int) -> Path:
    def fill(folder: Path) -> None:  # with its neighbours, which it may depend on
        shutil.copytree(binary.parent, folder / "binaries")

    entry = build_cache.entry("fmu-copies", build_cache.key(str(binary), str(number)), fill)
    return entry.path / "binaries" / binary.name


def _load(binary: Path) -> CDLL:
    with suppress(OSError):
        return CDLL(str(binary))
    try:
        with _lock, chdir(binary.parent):  # some look for their libraries in the working folder
            return CDLL(str(binary))
    except OSError as error:
        reason = str(error).replace(f"{binary}: ", "")
        raise InputError(
            f"the FMU's binary {binary.name} cannot be loaded: {reason}.",
            fix="Install the library that it lacks, or export the FMU for this machine.",
        ) from error


_resident = cache(_load)


def _give_back(library: CDLL, description: Description, binary: Path, copy: int) -> None:
    if _shareable(description):
        return
    if not description.needs_tool:  # a tool's threads and callbacks may outlive the instance
        unload = getattr(_ctypes, "FreeLibrary" if sys.platform == "win32" else "dlclose")
        unload(library._handle)
    _copies_in_use[binary].discard(copy)
