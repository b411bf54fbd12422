"""A running FMU on each of its interfaces."""
