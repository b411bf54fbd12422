"""Foreign code in a child process, so that its crash or hang is reported and loses no row."""
