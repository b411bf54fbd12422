"""Any C body as an FMU: the FMI functions around it, its description, binaries and archive."""
