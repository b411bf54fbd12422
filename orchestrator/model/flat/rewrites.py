"""Says in other words what rumoca would drop, misread or refuse in any model."""

import re

from orchestrator.model.flat.clauses import Clause, clauses, filled, split
from orchestrator.model.flat.words import Word, closing, unsupported
from orchestrator.sources.outline import NAME

DERIVATIVE = 1_000_001
"""`smooth(DERIVATIVE, e)` stands for `der(e)`, which rumoca takes of a bare variable only."""
REINIT = "<zoh reinit>"
"""`assert(x[1] > e, REINIT)` stands for `reinit(x[1], e)`, which it refuses for an element."""


def rewritten(words: list[Word]) -> list[Word]:
    """Return the words of a class, or of a part of one, in forms that rumoca reads right."""
    texts = {word.text for word in words}
    if texts & {"der", "reinit", "for"}:
        words = _brackets(words)
    return _hoisted_asserts(words) if {"assert", "if"} <= texts else words


def _brackets(words: list[Word]) -> list[Word]:
    words = list(words)
    for at in reversed(range(1, len(words))):  # inner ones first
        first, before = words[at], words[at - 1]
        wanted = first.text == "{" or (first.text == "(" and before.text in ("der", "reinit"))
        if not wanted or not (end := closing(words, at)):
            continue
        inside = words[at + 1 : end]
        if first.text == "{":
            words[at : end + 1] = _nested_iterators(inside, first)
        elif before.text == "der" and not _is_reference(inside):
            words[at - 1 : end + 1] = filled(f"smooth({DERIVATIVE}, @)", before, inside)
        elif before.text == "reinit" and len(sides := split(inside, ",")) == 2:
            if sides[0] and sides[0][-1].text == "]":
                words[at - 1 : end + 1] = filled(f'assert(@ > (@), "{REINIT}")', before, *sides)
    return words


def _is_reference(words: list[Word]) -> bool:
    outside = [part[0].text for part in split(words, ".") if part]
    parts = split(words, ".")
    whole = all(len(part) < 2 or closing(part, 1) == len(part) - 1 for part in parts)
    subscripted = all(len(part) < 2 or part[1].text == "[" for part in parts)
    return whole and subscripted and all(re.fullmatch(NAME, text) for text in outside)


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
