"""`zoh examples`"""

import click

from orchestrator.bundled import EXAMPLES, example_names
from orchestrator.errors import InputError, suggest
from orchestrator.files import add_files


@click.command()
@click.argument("name", required=False)
def command(name: str | None) -> None:
    """List the bundled examples, or copy one into a folder here."""
    if name is None:
        _list()
    elif name in example_names():
        files = (each for each in (EXAMPLES / name).rglob("*") if each.is_file())
        add_files({it.relative_to(EXAMPLES): it for it in files if "__pycache__" not in it.parts})
        print(f"Copied to {name}. Try: zoh run {name}/study.toml")
    else:
        raise InputError(f'there is no example "{name}".', fix=suggest(name, example_names()))


def _list() -> None:
    width = max(map(len, example_names()))
    for name in example_names():
        text = (EXAMPLES / name / "study.toml").read_text(encoding="utf-8")
        print(f"{name:{width}}  {text.splitlines()[0].lstrip('# ')}")
