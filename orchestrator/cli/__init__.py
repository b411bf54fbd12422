"""The `zoh` command. Each module of `commands` is one subcommand, named as the module."""

from orchestrator.cli.app import console, main

__all__ = ["console", "main"]
