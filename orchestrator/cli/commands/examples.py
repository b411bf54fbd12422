"""`zoh examples`"""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.bundled import EXAMPLES, example_names
from orchestrator.errors import InputError, suggest
from orchestrator.files import replacing


def command(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="The example to copy.")
    ] = None,
) -> None:
    """List the bundled examples, or copy one into a folder here."""
    if name is None:
        _list()
    elif name in example_names():
        _copy(EXAMPLES / name, Path(name))
        print(f"Copied to {name}. Try: zoh run {name}/study.toml")
    else:
        raise InputError(f'there is no example "{name}".', fix=suggest(name, example_names()))


def _list() -> None:
    width = max(map(len, example_names()))
    for name in example_names():
        text = (EXAMPLES / name / "study.toml").read_text(encoding="utf-8")
        print(f"{name:{width}}  {text.splitlines()[0].lstrip('# ')}")


def _copy(source: Path, target: Path) -> None:
    files = {
        target / path.relative_to(source): path.read_bytes()
        for path in source.rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    for path, content in files.items():
        if path.exists() and (not path.is_file() or path.read_bytes() != content):
            raise InputError(
                "this is there already, and differs from the example's.",
                place=str(path),
                fix="Move it away, or copy the example into another folder.",
            )
    for path, content in files.items():
        with replacing(path) as draft:
            draft.write_bytes(content)
