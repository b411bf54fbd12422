"""The `zoh` command. Each module of `commands` is one subcommand, named as the module."""

from orchestrator.cli.app import main

__all__ = ["main"]
