"""An FMU's binary through ctypes: loading it, calling it, and its log."""
