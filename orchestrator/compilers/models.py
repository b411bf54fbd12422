"""Models, read once and kept in the cache."""

import json
import pickle
import sys
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING

from orchestrator import cache
from orchestrator.compilers import fingerprints, openmodelica
from orchestrator.compilers.choice import with_either
from orchestrator.compilers.rebuilds import Survey, Values, as_key, scalars, values_to_build_in
from orchestrator.errors import InputError
from orchestrator.sources import Source

if TYPE_CHECKING:
    from orchestrator.model import Model

NO_VALUES: Values = MappingProxyType({})


def load_model(source: Source, values: Values = NO_VALUES, compiler: str | None = None) -> "Model":
    """Return a class as a Model, with the values of parameters and start values of inputs.

    It is read by the compiler that builds the plant, and OpenModelica's is checked against that.
    """
    found, warnings = with_either(
        compiler,
        lambda: openmodelica.plant_for(source.find(), values),
        lambda: _read(source, values),
    )
    model = checked_model(found) if isinstance(found, openmodelica.Plant) else found
    for warning in filter(None, (*warnings, model.unchecked)):
        print(f"warning: {warning}", file=sys.stderr)
    return model


def checked_model(plant: openmodelica.Plant) -> "Model":
    """Return the Model of a plant of OpenModelica's. It is derived and checked once."""

    def derived() -> "Model":
        from orchestrator.compilers.openmodelica.models import derive

        return derive(plant)

    code = fingerprints.code("model"), fingerprints.library("casadi")
    return _kept(cache.key(plant.folder.name, *code, as_key(plant.settable)), derived)


def _read(source: Source, values: Values) -> "openmodelica.Plant | Model":
    reader = Reader(source)
    built_in = reader.built_in(values)
    rest = (scalars(name, value) for name, value in values.items() if name not in built_in)
    return reader.model(built_in).with_values(dict(pair for each in rest for pair in each))


def _kept(key: str, make: Callable[[], "Model"]) -> "Model":
    def save(folder: Path) -> None:
        (folder / "model.pickle").write_bytes(pickle.dumps(make()))

    # Only this user can write to the cache, so its pickles are zoh's own.
    model: Model = pickle.loads(
        (cache.entry("models", key, save).path / "model.pickle").read_bytes()
    )
    return model


class Reader:
    """The embedded compiler's readings of one class, each made only if the cache lacks it."""

    def __init__(self, source: Source) -> None:
        self._source, self._found = source, source.find()
        self.digest = self._found.digest()
        self._stamp = cache.key(
            self.digest,
            openmodelica.library_stamp(self._found, NO_VALUES),
            fingerprints.code("model", "sources", "compilers/models.py"),
            fingerprints.library("casadi"),
            fingerprints.library("rumoca"),
        )

    def key(self, built_in: Values) -> str:
        """Return the key of the Model that has these values built in."""
        return cache.key(self._stamp, as_key(built_in))

    def built_in(self, values: Values) -> Values:
        """Return those of the values that cannot be set on a finished Model or FMU."""
        return values_to_build_in(values, self._survey)

    def model(self, built_in: Values) -> "Model":
        """Return the Model that has these values built in."""

        def read() -> "Model":
            from orchestrator.model import read_model

            return read_model(self._source, built_in)

        return _kept(self.key(built_in), read)

    def warnings(self, built_in: Values) -> tuple[str, ...]:
        """Return what is to be said of this reading."""
        return tuple(filter(None, [self._survey(built_in).warning]))

    def _survey(self, built_in: Values) -> Survey:
        def save(folder: Path) -> None:
            try:
                survey = _survey_of(self.model(built_in))
            except InputError as error:
                survey = Survey({}, refusal=str(error))
            (folder / "survey.json").write_text(json.dumps(asdict(survey)), encoding="utf-8")

        path = cache.entry("surveys", self.key(built_in), save).path
        return Survey(**json.loads((path / "survey.json").read_bytes()))


def _survey_of(model: "Model") -> Survey:
    settable = (*model.parameters, *model.inputs)
    return Survey(
        {each.name: (each.type, each.minimum, each.maximum) for each in settable},
        tuple(each.name for each in model.defined if each.role == "structural"),
        warning=model.unchecked,
    )
