"""The built-in controller plug-ins, one method a module."""
