"""Fixtures for the tests of single FMUs."""

from itertools import count

import pytest

from orchestrator.fmi import open_fmu
from tests.fmi import specimens


@pytest.fixture(params=[2, 3], ids=["fmi2", "fmi3"])
def version(request):
    return request.param


@pytest.fixture
def make(tmp_path):
    """Build an FMU in a folder with a space and an accent, and open it."""
    numbers = count()

    def make(variables, **options):
        path = tmp_path / "modèle x" / f"{next(numbers)}.fmu"
        return open_fmu(specimens.build(path, variables, **options))

    return make
