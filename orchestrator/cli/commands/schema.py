"""`zoh schema`"""

import click


@click.command()
def command() -> None:
    """Print the study file's JSON Schema, for your editor."""
    from orchestrator.study.json_schema import json_schema

    print(json_schema(), end="")
