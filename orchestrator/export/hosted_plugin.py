"""A plug-in with its task and files, as an FMU that hosts Python carries it."""

import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cloudpickle

from orchestrator.errors import ZohError
from orchestrator.plugin import Controller, Task
from orchestrator.runs import file_transfer
from orchestrator.runs.building.catalog import Catalog
from orchestrator.runs.loops.nominal import loop_dynamics
from orchestrator.runs.plugins.choice import resolve
from orchestrator.study import Document
from orchestrator.version import __version__

if TYPE_CHECKING:
    from orchestrator.analysis import LinearModel
    from orchestrator.model import Dynamics, Model


@dataclass(frozen=True)
class KeptNominal:
    """The nominal models, or why there are none; pickled, so that only their users load CasADi."""

    pickled_model: bytes
    pickled_linear: Mapping[bool, bytes]
    """By whether the task is the extended one."""

    def model(self) -> "Model":
        return _kept(self.pickled_model)

    def dynamics(self, task: Task) -> "Dynamics":
        return loop_dynamics(task)

    def linear(self, task: Task) -> "LinearModel":
        return _kept(self.pickled_linear[task.is_extended])


@dataclass(frozen=True)
class HostedPlugin:
    """It holds nothing of the true plant, nor of the study's inputs."""

    name: str
    task: Task
    document: Document
    files: Mapping[str, bytes]

    def build(self, root: Path) -> tuple[Task, Controller]:
        """Put the files under a folder, and return the task and a new controller."""
        file_transfer.unpack(self.files, root)
        document = file_transfer.arrived(self.document, root)
        chosen = resolve(document, Catalog(), self.name)
        task = replace(self.task, folder=document.folder)
        return task, chosen.kind(task, **chosen.options)


def payload(document: Document, name: str, task: Task) -> bytes:
    """Return what the FMU sends to its Python process."""
    own = {name: document.spec.controllers[name]}
    spec = document.spec.model_copy(
        update={"plants": {}, "signals": {}, "inputs": {}, "loops": {}, "controllers": own}
    )
    bare = replace(document, data={}, spec=spec)
    named = file_transfer.named_files(bare, [name])
    packed, files = file_transfer.pack(
        bare, named, file_transfer.with_neighbours(named.values(), bare.folder)
    )
    linear = {it.is_extended: _keep(partial(getattr, it, "linear")) for it in (task, task.extended)}
    nominal = KeptNominal(_keep(task._plant.model), linear)
    kept = replace(task, folder=Path(), _plant=nominal, _shared={})
    return f"{__version__}\n".encode() + cloudpickle.dumps(HostedPlugin(name, kept, packed, files))


def _keep(make: Callable[[], object]) -> bytes:
    try:
        return pickle.dumps(make())
    except ZohError as error:
        return pickle.dumps(error)


def _kept(pickled: bytes) -> Any:
    if isinstance(found := pickle.loads(pickled), ZohError):
        raise found
    return found
