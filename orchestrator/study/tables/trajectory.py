"""The .mat result files that OpenModelica and Dymola write."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.errors import InputError
from orchestrator.study.tables.table import Table, Vector


def is_trajectory(start: bytes) -> bool:
    """Say whether a file begins as a MATLAB 4 file whose first matrix is `Aclass`."""
    return start[20:27] == b"Aclass\0"


def read_trajectory(path: Path) -> Table:
    """Return the variables and parameters of a result file."""
    from scipy.io import loadmat

    try:
        with path.open("rb") as file:
            return _table(path, loadmat(file, chars_as_strings=False))
    except (ValueError, LookupError, TypeError, OSError, MemoryError, OverflowError) as error:
        cause = f"this result file is damaged or cut short ({type(error).__name__})."
        raise InputError(cause, fix="Simulate again, and let the simulation finish.") from error


def _table(path: Path, matrices: dict[str, Any]) -> Table:
    transposed = _strings(matrices["Aclass"])[3] == "binTrans"

    def matrix(name: str) -> Any:
        return matrices[name].T if transposed else matrices[name]

    names = _strings(matrix("name"))
    units = [_unit(description) for description in _strings(matrix("description"))]
    # For each name: which matrix holds it, and its column from 1, negative if it is negated there.
    homes = matrix("dataInfo")[:, :2].astype(int)
    constants, samples = matrix("data_1"), matrix("data_2")
    widths = np.where(homes[:, 0] == 1, constants.shape[1], samples.shape[1])
    if not (len(samples) and len(names) == len(homes) == len(units)):
        raise ValueError("the matrices do not fit together")
    if not ((homes[:, 1] != 0) & (abs(homes[:, 1]) <= widths)).all():
        raise ValueError("a name points at no column")

    def values(index: int) -> Vector:
        home, column = homes[index]
        stored = constants[0] if home == 1 else samples.T
        numbers = np.sign(column) * stored[abs(column) - 1] * np.ones(len(samples))
        for row in np.flatnonzero(~np.isfinite(numbers)):
            place = f'row {row + 1}, column "{names[index]}"'
            cause = f"the value is {numbers[row]}."
            raise InputError(cause, place=place, fix="Use a simulation that stayed finite.")
        return numbers

    times = values(0)
    for row in np.flatnonzero(np.diff(times) < 0):
        cause = f"time runs backwards, from {times[row]} to {times[row + 1]}."
        raise InputError(cause, place=f"row {row + 2}", fix="Simulate again.")
    return Table(path, tuple(names[1:]), times, tuple(units[1:]), lambda index: values(index + 1))


def _unit(description: str) -> str:
    """Return the unit in "Level [m]" or "Temperature [K|degC]"."""
    unit = re.search(r"\[([^][|:]*)[^][]*\]$", description)
    return unit[1] if unit else ""


def _strings(letters: Any) -> list[str]:
    """Return the rows of a character matrix. SciPy takes its UTF-8 bytes for Latin-1."""
    rows = ("".join(row).rstrip("\0 ") for row in letters)
    return [row.encode("latin-1").decode(errors="replace") for row in rows]
