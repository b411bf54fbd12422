"""OpenModelica's plants, through the cache. A warm run starts no omc and reads no flat form."""

import json
import os
from dataclasses import replace
from pathlib import Path

from orchestrator import cache
from orchestrator.compilers import fingerprints, toolchain
from orchestrator.compilers.openmodelica.installation import require
from orchestrator.compilers.openmodelica.plant import FACTS, Facts, Plant
from orchestrator.compilers.openmodelica.stamps import library_stamp
from orchestrator.compilers.rebuilds import Survey, Values, as_key, values_to_build_in
from orchestrator.errors import InputError
from orchestrator.sources.source import Found


def plant_for(found: Found, values: Values, fmi: int = 2) -> Plant:
    """Return a plant with as few of the values built in as will do."""
    found.require_model()
    stamp = cache.key(
        found.digest(),
        library_stamp(found, values),
        require().identity(),
        toolchain.identity(),
        fingerprints.code("compilers/openmodelica", "compilers/fmu", "model/base", "sources"),
        repr((fmi, os.environ.get("ZOH_OMC_TIMEOUT"))),
    )
    built: dict[str, Plant] = {}

    def plant(built_in: Values) -> Plant:
        def fill(folder: Path) -> None:
            from orchestrator.compilers.openmodelica.building import build

            known = [each for each in built.values() if not each.facts.refusal]
            build(found, built_in, known[-1] if known else None, fmi, folder)

        if (key := cache.key(stamp, as_key(built_in))) not in built:
            entry = cache.entry("plants", key, fill)
            facts = Facts(**json.loads((entry.path / FACTS).read_bytes()))
            built[key] = Plant(found.name, entry.path, facts, entry.cached)
        return built[key]

    def survey(built_in: Values) -> Survey:
        facts = plant(built_in).facts
        return Survey(facts.settable, tuple(facts.structural), " ".join(facts.refusal[:1]))

    built_in = values_to_build_in(values, survey)
    if refusal := (final := plant(built_in)).facts.refusal:
        raise InputError(refusal[0], place=refusal[1], fix=refusal[2])
    rest = {name: value for name, value in values.items() if name not in built_in}
    return replace(final, settable=rest, cached=all(each.cached for each in built.values()))
