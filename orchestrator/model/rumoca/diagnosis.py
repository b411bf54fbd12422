"""Rewords rumoca's errors, most of which name no place, with the file, the line and a fix."""

import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from orchestrator.errors import InputError, suggest
from orchestrator.model.flat import unsupported
from orchestrator.model.rumoca.disguises import SECTIONS
from orchestrator.model.rumoca.document import ROOT, Document
from orchestrator.model.rumoca.words import Word
from orchestrator.sources.outline import NAME, split_name, words
from orchestrator.sources.source import missing_library

_PREAMBLE = re.compile(rf"^.*?{ROOT} (?:failed in \w+|could not be compiled): ")
_POSITION = re.compile(r" ?\[<zoh>:(\d+):\d+\]")
_QUOTED = re.compile(r"`([^`]+)`|'([^']+)'")
_UNKNOWN = re.compile(r"unresolved|not found|unknown|undefined")
_BUILT_IN = words(
    "Boolean Integer Real abs acos asin atan atan2 ceil cos cosh der exp fill fixed floor log "
    "log10 max min mod noEvent nominal ones pre reinit sample sign sin sinh size sqrt start sum "
    "tan tanh time transpose unit zeros"
)
_KEYWORDS = words(
    "algorithm and annotation constant discrete else elseif elsewhen end equation extends final "
    "flow for if import in initial inner input loop not or outer output parameter protected public "
    "redeclare replaceable stream then when while"
)


def diagnose(failure: Mapping[str, Any], document: Document) -> InputError:
    """Return the refusal for a failure that the worker reported."""
    message = failure["error"].replace(f"{ROOT}.", "")
    if "file" in failure:
        return _syntax_error(message, failure["file"])
    cause = _PREAMBLE.sub("", message.partition("\nRelated failures")[0]).strip().rstrip(".")
    position = _POSITION.search(cause)
    cause = _POSITION.sub("", cause).replace(ROOT, document.found.name)
    quoted = [first or second for first, second in _QUOTED.findall(cause)]
    word = document.word_on_line(int(position[1])) if position else _mention(quoted, document)
    if size := re.search(r"dimensions? for '?([^\s':]+)'?: (\w+)$", cause):
        return InputError(
            f'the size of "{size[1]}" is "{size[2]}", which has no value.',
            place=_mention([size[1]], document).place,
            fix="Give it one in the source, or under `parameters` in the study.",
        )
    if "missing source scope" in cause and (gap := _omitted_output(document.words)):
        return unsupported("leaving out an output of a function, as in (, b) = f(x)", gap.place)
    if quoted and _UNKNOWN.search(cause) and not message.startswith("todae"):
        return _unknown_name(quoted[0], word, document)
    if message.startswith("todae") or "unsupported" in cause:
        cause = re.sub(r"^unsupported (?:Flat semantic owner )?", "", cause)
        return unsupported(f"this, which rumoca refuses: {cause}", word.place)
    return InputError(
        f"{cause}.",
        place=word.place,
        fix="Correct the model or, if it is valid Modelica, use --compiler openmodelica.",
    )


def refused_algorithms(message: str, document: Document) -> set[str]:
    """Return the functions, or `SECTIONS`, whose algorithms rumoca says it cannot translate."""
    if not message.startswith("todae"):
        return set()
    if "algorithm in canonical DAE" in message:
        return {SECTIONS}
    functions = {b.text for a, b in pairwise(document.words) if a.text == "function"}
    if "`function return`" in message:
        return {word.owner.rpartition(".")[2] for word in document.words if word.text == "return"}
    return functions & {name.rpartition(".")[2] for name in re.findall(r"`([^`]+)`", message)}


def _syntax_error(report: str, file: str) -> InputError:
    cause = re.search(r"× (?:parse error: )?(.*)", re.sub(r"\n  │", "", report))
    position = re.search(r"\[[^\[\]\n]*:(\d+):\d+\]", report)
    return InputError(
        f"syntax error: {cause[1] if cause else ' '.join(report.split())}.",
        place=f"{file}:{position[1]}" if position else file,
        fix="Look at and around it for a missing semicolon, bracket, quote or `end`.",
    )


def _omitted_output(text: list[Word]) -> Word | None:
    gaps = (("(", ","), (",", ","), (",", ")"))
    return next((a for a, b in pairwise(text) if (a.text, b.text) in gaps), None)


def _mention(names: list[str], document: Document) -> Word:
    """Return the likeliest place of the first of the names that stands in the text."""
    texts = [word.text for word in document.words]
    for name in names:
        parts = [part.partition("[")[0] for part in split_name(name)]
        for first in range(len(parts)):
            wanted = [text for part in parts[first:] for text in (".", part)][1:]
            found = [
                document.words[i]
                for i, text in enumerate(texts)
                if text == wanted[0] and texts[i : i + len(wanted)] == wanted
            ]
            if found:
                return min(found, key=lambda word: word.file != document.head.file)
    return document.head


def _unknown_name(name: str, word: Word, document: Document) -> InputError:
    parts = split_name(name := name.rpartition("= ")[2])  # `import A = B` is quoted whole
    library = missing_library(name, document.found)
    if library and "If " not in library:
        return InputError(f'"{name}" is not found.', place=word.place, fix=library)
    files = {child for _, node in document.found.top.walk() for child in node.unread}
    classes = {
        span.path[-1] for _, node in document.found.top.walk() for span in node.outline.classes
    }
    declared = _declared(document.words) | files | classes | _BUILT_IN
    stranger = next((part for part in parts if part not in declared), None)
    if stranger is None:
        fix = "Check where it is declared or, if it is in reach here, use --compiler openmodelica."
        return InputError(f'"{name}" is not known here.', place=word.place, fix=fix)
    fix = suggest(stranger, sorted(declared - {stranger, ROOT}))
    if not fix.startswith("Did"):
        fix = library or "Declare it, or name its library in `libraries` or MODELICAPATH."
    return InputError(f'"{name}" is not declared.', place=word.place, fix=fix)


def _declared(text: list[Word]) -> set[str]:
    """Return the names that follow a type's name or, outside brackets, a comma."""
    names, depth = set(), 0
    for before, word in pairwise(text):
        depth += before.nesting
        after_type = re.fullmatch(NAME, before.text) and before.text not in _KEYWORDS
        if not depth and (after_type or before.text in (",", "]")) and word.text not in _KEYWORDS:
            names.add(word.text)
    return {name for name in names if re.fullmatch(NAME, name)}
