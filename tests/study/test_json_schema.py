"""The JSON Schema that editors check study files with."""

import json
import tomllib
from importlib.resources import files

import jsonschema
import pytest

from orchestrator.bundled import EXAMPLES

SHIPPED = json.loads(files("orchestrator.study").joinpath("study.schema.json").read_text())


def keys(schema):
    shapes = {"": schema, **schema["$defs"]}
    return {
        name: list(it.get("anyOf", [it])[-1].get("properties", ())) for name, it in shapes.items()
    }


def test_the_shipped_file_has_every_key(zoh):
    current = json.loads(zoh("schema").out)
    assert keys(SHIPPED) == keys(current), "run: zoh schema > orchestrator/study/study.schema.json"


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*/*.toml")), ids=lambda path: path.stem)
def test_the_examples_are_valid(path):
    errors = jsonschema.Draft202012Validator(SHIPPED).iter_errors(tomllib.loads(path.read_text()))
    assert [error.message for error in errors] == []


@pytest.mark.parametrize(
    ("more", "valid"),
    [
        ("[inputs]\ntanks.F_extra = { steps = [[0, 1]] }", True),
        ('[inputs]\ntanks.F_extra = "one"', False),
        ("[plants.other]\nmodle = 'M'", False),
    ],
)
def test_it_tells_right_from_wrong(pi_study, more, valid):
    study = tomllib.loads(pi_study(more).read_text())
    assert jsonschema.Draft202012Validator(SHIPPED).is_valid(study) == valid
