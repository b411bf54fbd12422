"""One subcommand a module, each a function `command`. Heavy imports stand inside it."""
