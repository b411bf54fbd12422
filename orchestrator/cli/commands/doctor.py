"""`zoh doctor`: what is installed."""

import click


@click.command()
def command() -> None:
    """Say what zoh finds on this machine, and how to install what it does not."""
    from orchestrator.cli.checkup import report

    for line in report():
        print(line, flush=True)
