"""The files that the standard library's tables read: its own text format, CSV and MATLAB's."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from orchestrator.errors import InputError
from orchestrator.files import read_text

MAX_BYTES = 50_000_000


def read_matrix(path: Path, name: str, delimiter: str, header_lines: int) -> NDArray[np.float64]:
    """Return the matrix of that name. A CSV file holds only one."""
    try:
        if path.suffix.lower() == ".mat":
            return _matlab(path, name)
        text = read_text(path, MAX_BYTES)
        if path.suffix.lower() != ".csv":
            return _declared(text, name)
        lines = [line for line in text.splitlines()[header_lines:] if line.strip()]
        return np.loadtxt(lines, delimiter=None if delimiter == " " else delimiter, ndmin=2)
    except (OSError, LookupError, ValueError, NotImplementedError) as error:
        raise InputError(
            f'the table "{name}" cannot be read from it ({error!s:.200}).', place=str(path)
        ) from error


def _declared(text: str, name: str) -> NDArray[np.float64]:
    text = re.sub(r"#.*", "", text)
    head = re.search(rf"(?:double|float)\s+{re.escape(name)}\s*\(\s*(\d+)[\s,]+(\d+)\s*\)", text)
    if head is None:
        raise LookupError("no such name")
    rows, columns = int(head[1]), int(head[2])
    cells = re.split(r"[\s,;]+", text[head.end() :].strip(), maxsplit=rows * columns)
    return np.array(cells[: rows * columns], dtype=float).reshape(rows, columns)


def _matlab(path: Path, name: str) -> NDArray[np.float64]:
    from scipy.io import loadmat

    first, *fields = name.split(".")
    found = loadmat(path, variable_names=[first])[first]
    for field in fields:
        found = found[field][0, 0]
    return np.asarray(found, dtype=float)
