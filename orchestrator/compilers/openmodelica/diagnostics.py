"""OpenModelica's messages, as failures that name the file and the line."""

import re
from dataclasses import dataclass

from orchestrator.errors import InputError, RunError, ZohError
from orchestrator.sources.source import Found, missing_library

MAX_MESSAGES = 20
MAX_MESSAGE_LINES = 25
_HEAD = re.compile(
    r"^(?:\[(?P<file>[^\n]*?):(?P<line>\d+):(?P<column>\d+)-\d+:\d+:\w+\] )?"
    r"(?P<level>Error|Warning|Notification|Internal error): ",
    re.MULTILINE,
)
_TOOL_FAILURES = (
    "Error building simulator",
    "Error opening file",
    "Internal error",
    "Stack overflow",
)
_ROUTINE = (
    "The initial conditions are not fully specified",  # such states take their `start` values
    "Allowing usage of Integer expression",  # zoh's own modifier for an enumeration
    "The model contains alias variables with",
    "Some equations could not be differentiated",
    "Requested package",  # a library that `uses` names comes in another version
    "Skipped loading package",
    "From here:",  # the other end of an error, which is often in zoh's own modifier
)


@dataclass(frozen=True)
class Message:
    level: str
    text: str
    place: str = ""

    def __str__(self) -> str:
        return ": ".join(part for part in (self.place, "OpenModelica", self.text) if part)


def parse_messages(text: str) -> list[Message]:
    """Return the distinct messages in what `getErrorString()` gave."""
    heads = list(_HEAD.finditer(text))
    ends = [head.start() for head in heads[1:]] + [len(text)]
    messages = (
        Message(head["level"], _shortened(text[head.end() : end]), _place(head))
        for head, end in zip(heads, ends, strict=False)
    )
    return list(dict.fromkeys(messages))


def warnings_in(messages: list[Message]) -> list[Message]:
    """Return the messages that a user should see though the job was done."""
    told = [each for each in messages if each.level == "Warning"]
    return [each for each in told if not each.text.startswith(_ROUTINE)][:MAX_MESSAGES]


def failure(messages: list[Message], found: Found) -> ZohError:
    """Return the failure of a job: the first error with a place leads, and the rest follow."""
    model = found.name
    errors = [each for each in messages if each.level in ("Error", "Internal error")]
    if not errors:
        said = "".join(f"\n{each}" for each in messages[:MAX_MESSAGES])
        return RunError(
            f"OpenModelica made nothing, and named no error.{said}",
            place=model,
            fix="Try `--compiler embedded`.",
        )
    first = min(errors, key=lambda each: not each.place or "Internal error" in each.text)
    rest = [each for each in messages if each is not first and not each.text.startswith(_ROUTINE)]
    cause = "\n".join([f"OpenModelica: {first.text}", *map(str, rest[:MAX_MESSAGES])])
    if first.text.startswith(_TOOL_FAILURES):
        fix = "Write the model another way, or try `--compiler embedded`."
        return RunError(cause, place=first.place or model, fix=fix)
    names = re.findall(r"(?:[Cc]lass|Function|Variable|Import) (\S+) not found", first.text)
    names += re.findall(r"Failed to load package (\w+)", first.text)
    fix = missing_library(names[0], found) if names else ""
    return InputError(cause, place=first.place or model, fix=fix)


def _place(head: re.Match[str]) -> str:
    """Return the place in a user's file, not that in a script of zoh's or in omc's own code."""
    file = head["file"]
    if not file or file.startswith("<") or "/Compiler/" in file or head["line"] == "0":
        return ""
    return f"{file}:{head['line']}:{head['column']}"


def _shortened(text: str) -> str:
    """Keep the first line and the last ones, where a build log tells what went wrong."""
    lines = [line[:500] for line in text.strip().splitlines()]
    if len(lines) > MAX_MESSAGE_LINES:
        lines[1 : 2 - MAX_MESSAGE_LINES] = ["..."]
    return "\n".join(lines)
