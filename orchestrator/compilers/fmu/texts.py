"""Users' names and numbers, made safe for C and XML."""

import re
from collections.abc import Iterable
from math import isfinite, isnan
from textwrap import fill

_LONGEST_STRING = 500  # characters, which keeps within the 4,095 bytes that any C compiler takes
_PLAIN = frozenset(range(32, 127)) - frozenset(b'"\\?')
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def identifier(name: str) -> str:
    """Return a name as a C identifier, which also serves as a file name."""
    plain = re.sub(r"[^A-Za-z0-9_]", "_", name)[:100]
    return plain if plain[:1].isalpha() else f"model_{plain}"


def xml_text(text: str) -> str:
    """Return text without the characters that XML cannot hold."""
    return _NOT_XML.sub("\ufffd", text)


def c_string(text: str) -> str:
    """Return a C string literal of the text in UTF-8."""
    encoded = text[:_LONGEST_STRING].encode("utf-8", "replace")
    return '"' + "".join(chr(byte) if byte in _PLAIN else f"\\{byte:03o}" for byte in encoded) + '"'


def c_number(number: float) -> str:
    """Return a C expression for exactly this number."""
    if isfinite(number):
        return repr(number)
    return "NAN" if isnan(number) else "INFINITY" if number > 0 else "-INFINITY"


def c_array(kind: str, name: str, numbers: Iterable[float]) -> str:
    """Return the definition of a constant array. C has no empty ones, so that holds a zero."""
    listed = ", ".join(map(c_number, numbers)) or "0"
    if len(listed) > 50:
        listed = "\n" + fill(listed, 100, initial_indent="    ", subsequent_indent="    ")
    return f"static const {kind} {name}[] = {{{listed}}};\n"


def c_table(kind: str, name: str, rows: Iterable[str]) -> str:
    """Return the definition of a constant array of structures, one to a line."""
    listed = "".join(f"    {{{row}}},\n" for row in rows) or "    {0}\n"
    return f"static const {kind} {name}[] = {{\n{listed}}};\n"
