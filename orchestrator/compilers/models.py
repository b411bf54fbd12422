"""Models, read once and kept in the cache."""

import json
import pickle
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING

from orchestrator import cache
from orchestrator.compilers import fingerprints, openmodelica
from orchestrator.compilers.choice import choose
from orchestrator.compilers.rebuilds import Survey, Values, as_key, scalars, values_to_build_in
from orchestrator.errors import InputError
from orchestrator.sources import Source

if TYPE_CHECKING:
    from orchestrator.model import Model

NO_VALUES: Values = MappingProxyType({})


def load_model(source: Source, values: Values = NO_VALUES, compiler: str | None = None) -> "Model":
    """Return a class as a Model, with the values of parameters and start values of inputs.

    If OpenModelica is the compiler, what zoh's front end refuses is read from its flattened form.
    """
    fall_back = choose(compiler) == "openmodelica"
    try:
        return embedded_reader(source).with_values(values)
    except InputError:
        if not fall_back:
            raise
    stamp = (openmodelica.require().version, openmodelica.library_stamp(source))
    code = fingerprints.code("compilers/openmodelica")
    reader = Reader(partial(openmodelica.read_flattened, source), source, code, *stamp)
    return reader.with_values(values)


def embedded_reader(source: Source) -> "Reader":
    """Return the reader that uses zoh's own front end."""

    def read(values: Values) -> "Model":
        from orchestrator.model import read_model

        return read_model(source, values)

    return Reader(read, source)


class Reader:
    """Reads one class with different values built in, each time only if the cache lacks it."""

    def __init__(self, read: Callable[[Values], "Model"], source: Source, *stamps: str) -> None:
        self._read = read
        self.digest = source.digest()
        self._stamp = cache.key(
            self.digest,
            *stamps,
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

        def save(folder: Path) -> None:
            (folder / "model.pickle").write_bytes(pickle.dumps(self._read(built_in)))

        # Only this user can write to the cache, so its pickles are zoh's own.
        path = cache.entry("models", self.key(built_in), save).path
        model: Model = pickle.loads((path / "model.pickle").read_bytes())
        return model

    def with_values(self, values: Values) -> "Model":
        """Return the Model with all the values, built in or set."""
        built_in = self.built_in(values)
        rest = (scalars(name, value) for name, value in values.items() if name not in built_in)
        return self.model(built_in).with_values(dict(pair for each in rest for pair in each))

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
    )
