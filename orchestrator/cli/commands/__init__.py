"""One subcommand a module, each named `command`. Heavy imports stand inside it."""
