"""A linear model as a JSON file."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.analysis.linear_model import Array, LinearModel
from orchestrator.errors import InputError, located
from orchestrator.files import read_text

FORMAT = 1
MODEL_FILE = "model.json"
MAX_MODEL_BYTES = 50_000_000

_FIX = f"Name a {MODEL_FILE} that `zoh identify` wrote."


def as_json(model: LinearModel) -> str:
    """Return the text that `load_linear` reads."""
    content = {
        "format": FORMAT,
        "period": model.period,
        **{key: list(getattr(model, key)) for key in ("states", "inputs", "outputs")},
        **{key.upper(): getattr(model, key).tolist() for key in "abcd"},
        **{key: getattr(model, key).tolist() for key in ("x0", "u0", "y0", "drift")},
    }
    lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def load_linear(path: str | PathLike[str]) -> LinearModel:
    """Read the model that `zoh identify` saved, from its file or its folder."""
    path = Path(path) / MODEL_FILE if Path(path).is_dir() else Path(path)
    text = read_text(path, MAX_MODEL_BYTES)
    with located(str(path)):
        try:
            content = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"this is not valid JSON: {error}.", fix=_FIX) from None
        if not isinstance(content, dict) or not {"format", "A"} <= content.keys():
            raise InputError("this is not a linear model.", fix=_FIX)
        if content["format"] != FORMAT:
            raise InputError(
                f"it has format {content['format']!r}, and this zoh reads format {FORMAT}.",
                fix="Upgrade zoh, or identify the model again.",
            )
        return _model(content)


def _model(content: dict[str, Any]) -> LinearModel:
    states, inputs, outputs = (_names(content, key) for key in ("states", "inputs", "outputs"))
    n, m, p = len(states), len(inputs), len(outputs)
    period = None if content.get("period") is None else float(_numbers(content, "period"))
    if period is not None and period <= 0:
        raise InputError("it must be positive, or null for a continuous model.", place="period")
    return LinearModel(
        a=_numbers(content, "A", n, n),
        b=_numbers(content, "B", n, m),
        c=_numbers(content, "C", p, n),
        d=_numbers(content, "D", p, m),
        states=states,
        inputs=inputs,
        outputs=outputs,
        x0=_numbers(content, "x0", n),
        u0=_numbers(content, "u0", m),
        y0=_numbers(content, "y0", p),
        drift=_numbers(content, "drift", n),
        period=period,
    )


def _names(content: dict[str, Any], key: str) -> tuple[str, ...]:
    names = content.get(key)
    texts = isinstance(names, list) and all(isinstance(name, str) for name in names)
    if not texts or len(set(content[key])) < len(content[key]):
        raise InputError("it must be a list of names, each given once.", place=key, fix=_FIX)
    return tuple(content[key])


def _numbers(content: dict[str, Any], key: str, *shape: int) -> Array:
    try:
        array = np.array(content.get(key), dtype=float)
    except (TypeError, ValueError, OverflowError):
        array = np.array(np.nan)
    if not array.size and 0 in shape:
        return np.zeros(shape)
    if array.shape != shape or not np.isfinite(array).all():
        wanted = f"{' by '.join(map(str, shape))} finite numbers" if shape else "a finite number"
        raise InputError(f"it must hold {wanted}.", place=key, fix=_FIX)
    return array
