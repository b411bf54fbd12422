"""Says in other words what rumoca would drop, misread or refuse in any model."""

import re
from collections.abc import Callable

from orchestrator.model.flat import unsupported
from orchestrator.model.rumoca.clauses import Clause, clauses, filled, split
from orchestrator.model.rumoca.words import Word, closing
from orchestrator.sources.outline import NAME

DERIVATIVE = 1_000_001
"""`smooth(DERIVATIVE, e)` stands for `der(e)`, which rumoca takes of a bare variable only."""
REINIT = "<zoh reinit>"
"""`assert(x[1] > e, REINIT)` stands for `reinit(x[1], e)`, which it refuses for an element."""
CALL = "<zoh call>"
"""`assert(false, CALL + "f")` stands for the equation `f(x);`, to be refused if it is in force."""


def rewritten(words: list[Word]) -> list[Word]:
    """Return the words of a class, or of a part of one, in forms that rumoca reads right."""
    words = list(words)
    for at in reversed(range(1, len(words))):  # inner ones first
        name, bracket = words[at - 1], words[at]
        if bracket.text == "{" and (end := closing(words, at)):
            words[at : end + 1] = _nested_iterators(words[at + 1 : end], bracket)
        elif bracket.text == "(" and name.text in _CALLS and (end := closing(words, at)):
            arguments = split(words[at + 1 : end], ",")
            if all(arguments) and (other := _CALLS[name.text](name, *arguments)):
                words[at - 1 : end + 1] = other
    words = [word for clause in clauses(words) for word in _visible_call(clause)]
    return _hoisted_asserts(words) if any(word.text == "assert" for word in words) else words


def _visible_call(clause: Clause) -> list[Word]:
    """Make an assert of an equation that only calls a function, which rumoca would drop."""
    words = clause.words
    at = next((i for i, word in enumerate(words) if word.text == "("), 0)
    if not clause.section.endswith("equation") or not at or not _is_reference(words[:at]):
        return words
    name, after = words[at - 1].text, words[(closing(words, at) or at) + 1 :]
    if not after or not after[0].text.startswith((";", '"', "annotation")):
        return words
    if name in ("assert", "connect", "reinit", "print") or words[0].text == "Connections":
        return words
    if [word.text for word in words[:at]][-3:] == ["Streams", ".", "error"]:
        arguments = filled("false", words[0]), words[at + 1 : closing(words, at)]
        call = _plain_message(words[0], *arguments) or filled("assert(@, @)", words[0], *arguments)
        return [*call, *after]
    return filled(f'assert(false, "{CALL}{_placeholder(name)[1:-1]}");', words[0])


def _derivative(like: Word, argument: list[Word], *others: list[Word]) -> list[Word] | None:
    if others or _is_reference(argument):
        return None
    return filled(f"smooth({DERIVATIVE}, @)", like, argument)


def _reinit(like: Word, *arguments: list[Word]) -> list[Word] | None:
    if len(arguments) != 2 or arguments[0][-1].text != "]":
        return None
    return filled(f'assert(@ > (@), "{REINIT}")', like, *arguments)


def _cross(like: Word, *arguments: list[Word]) -> list[Word] | None:
    """rumoca takes no vector of Integers here, such as `{0, 0, 1}`."""
    named = any(word.text == "=" for argument in arguments for word in argument[:2])
    if named or len(arguments) != 2:
        return None
    return filled("cross(1.0*(@), 1.0*(@))", like, *arguments)


def _plain_message(like: Word, *arguments: list[Word]) -> list[Word] | None:
    """Make an assert's message one literal: an FMU of ours shows no values in it in any case."""
    if len(arguments) < 2 or len(terms := split(arguments[1], "+")) < 2:
        return None
    if any(word.text in ("=", "if") for word in arguments[1][:2]):
        return None
    texts = ("".join(word.text for word in term) for term in terms)
    parts = (text[1:-1] if text[:1] == '"' else _placeholder(text) for text in texts)
    message = [like._replace(text=f'"{"".join(parts)}"')]
    template = f"assert({', '.join('@' * len(arguments))})"
    return filled(template, like, arguments[0], message, *arguments[2:])


def _placeholder(text: str) -> str:
    """Return `<h>` for `String(h, ...)`."""
    inner = re.sub(r"^String\((.*?)(,\w+=.*)?\)$", r"\1", text)
    return "<" + re.sub(r'["\\]', "", inner) + ">"


_CALLS: dict[str, Callable[..., list[Word] | None]] = {
    "der": _derivative,
    "reinit": _reinit,
    "cross": _cross,
    "assert": _plain_message,
}


def _is_reference(words: list[Word]) -> bool:
    """Tell whether the words are just a name, such as `a[i].b`."""
    return all(
        part and re.fullmatch(NAME, part[0].text) and (len(part) == 1 or _is_subscript(part[1:]))
        for part in split(words, ".")
    )


def _is_subscript(words: list[Word]) -> bool:
    return words[0].text == "[" and closing(words, 0) == len(words) - 1


def _nested_iterators(inside: list[Word], like: Word) -> list[Word]:
    """Write `{e for j in J, i in I}` as `{{e for j in J} for i in I}`: rumoca makes it a vector."""
    body, *iterators = split(inside, "for")
    if len(iterators) != 1:
        return filled("{@}", like, inside)
    for iterator in split(iterators[0], ","):
        body = filled("{@ for @}", like, body, iterator)
    return body


def _hoisted_asserts(words: list[Word]) -> list[Word]:
    """Move each assert out of its if-equation, where rumoca would drop it without a word."""
    result: list[Word] = []
    blocks: list[list[Clause]] = []  # for each open block, its head and the branches met so far
    hoisted: list[Word] = []
    for clause in clauses(words):
        keyword, openers = clause.keyword, [block[0].keyword for block in blocks]
        if not clause.section.endswith("equation"):
            pass
        elif keyword in ("if", "for", "when"):
            blocks.append([clause])
        elif keyword in ("elseif", "else") and blocks:
            blocks[-1].append(clause)
        elif keyword.startswith("end ") and blocks:
            blocks.pop()
            if openers[-1] == "if" and "if" not in openers[:-1]:
                result += [*clause.words, *hoisted]
                hoisted = []
                continue
        elif keyword == "assert" and "if" in openers and "when" not in openers:
            hoisted += _guarded(clause.words, blocks[openers.index("if") :])
            continue
        result += clause.words
    return result


def _guarded(words: list[Word], blocks: list[list[Clause]]) -> list[Word]:
    like = words[0]
    condition, *others = split(words[2 : closing(words, 1)], ",")
    if [word.text for word in condition[1:2]] == ["="]:
        raise unsupported("an assert with a named condition in an if-equation", like.place)
    for block in reversed(blocks):
        for branch in reversed(block if block[0].keyword == "if" else []):
            sides = [condition, filled("true", like)][:: 1 if branch is block[-1] else -1]
            if branch.keyword != "else":
                condition = filled("(if @ then @ else @)", like, branch.words[1:-1], *sides)
    result = filled(f"assert(@{', @' * len(others)});", like, condition, *others)
    for block in reversed(blocks):
        if block[0].keyword == "for":
            result = filled("@ @ end for;", like, block[0].words, result)
    return result
