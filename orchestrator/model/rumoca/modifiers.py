"""The modifiers in the text of a document, each with the path of what it modifies."""

from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass

from orchestrator.model.rumoca.words import Word, closing

CLASS_KINDS = ("model", "block", "record", "connector", "class", "package", "function", "type")
_PREFIXES = ("each", "final", "redeclare", "replaceable", "parameter", "constant", "inner", "outer")
_CODE = ("equation", "algorithm", "external")


@dataclass(frozen=True)
class Modifier:
    word: Word
    path: tuple[str, ...]
    """From the class that it stands in: ("a", "T", "start") for `Lump a(T(start = 1))`."""
    value: range
    """The positions of the words after `=`."""
    inherited: bool
    """Whether it is in an `extends`, and so wins over one with the same path in the base."""
    is_dotted: bool = False
    redeclares: str = ""
    """The word "component", or the kind of class."""
    has_modifiers: bool = False

    @property
    def class_name(self) -> str:
        """The last name of the class that it stands in, by which `instances` knows that."""
        return self.word.owner.rpartition(".")[2]


def instances(
    words: Sequence[Word], root: str, real: Container[tuple[str, ...]]
) -> dict[str, set[tuple[str, ...]]]:
    """Return the paths of each class's instances, by its last name. `real` are those that exist."""
    parts: dict[str, list[tuple[str, tuple[str, ...]]]] = defaultdict(list)
    for at, word in enumerate(words[:-2]):
        owner = word.owner.rpartition(".")[2]
        if word.text == "extends":
            parts[owner].append((words[_path_end(words, at + 1) - 1].text, ()))
        elif word.text[0].isalpha() and words[at - 1].text not in CLASS_KINDS:
            name = _past_subscripts(words, at + 1)
            while name < len(words) - 1 and (
                words[name].text[0].isalpha() or words[name].text[0] in "_'"
            ):
                parts[owner].append((word.text, (words[name].text,)))
                name = _end(words, name) + 1
                if words[name - 1 : name] and words[name - 1].text != ",":
                    break
    found: dict[str, set[tuple[str, ...]]] = defaultdict(set)
    pending: list[tuple[str, tuple[str, ...]]] = [(root, ())]
    while pending:
        kind, path = pending.pop()
        if kind in parts and path not in found[kind] and path in real:
            found[kind].add(path)
            pending += [(inner, (*path, *name)) for inner, name in parts[kind]]
    return found


def modifiers_in(words: Sequence[Word]) -> Iterator[Modifier]:
    """Yield the modifiers of the components and the `extends` of models, blocks and records."""
    at, in_code, name = 0, set[str](), ""
    while at < len(words):
        word = words[at]
        if word.text in _CODE or word.text in ("public", "protected"):
            (in_code.add if word.text in _CODE else in_code.discard)(word.owner)
        elif word.text == "=" and word.owner not in in_code:
            at = _end(words, at + 1) - 1
        elif word.nesting > 0 and (end := closing(words, at)):
            if (
                word.text == "("
                and word.owner not in in_code
                and words[at - 1].text != "annotation"
            ):
                yield from _of_clause(words, at, name)
            at = end
        elif word.text == "constrainedby":
            at = _path_end(words, at + 1) - 1
        elif word.text[0].isalpha() or word.text[0] in "_'":
            name = word.text
        at += 1


def _of_clause(words: Sequence[Word], bracket: int, name: str) -> Iterator[Modifier]:
    first = bracket - 1
    while words[first - 1].text == ".":
        first -= 2
    inherited = words[first - 1].text == "extends"
    yield from _inside(words, bracket, () if inherited else (name,), inherited, False)


def _inside(
    words: Sequence[Word], bracket: int, outer: tuple[str, ...], inherited: bool, dotted: bool
) -> Iterator[Modifier]:
    at, last = bracket + 1, closing(words, bracket) or bracket
    while at < last:
        end, prefixes = _end(words, at), set()
        while words[at].text in _PREFIXES:
            prefixes.add(words[at].text)
            at += 1
        kind = ""
        if prefixes & {"redeclare", "replaceable"}:
            kind = words[at].text if words[at].text in CLASS_KINDS else "component"
            at = _past_subscripts(words, _path_end(words, at))
        after = _path_end(words, at)
        path = (*outer, *(word.text for word in words[at:after:2]))
        is_dotted, after = dotted or after > at + 1, _past_subscripts(words, after)
        if words[after].text == "(":
            yield from _inside(words, after, path, inherited, is_dotted)
            after = (closing(words, after) or after) + 1
        value = range(after + 1, end) if words[after].text == "=" else range(0)
        modified = any(words[i].text == "(" for i in value)
        if value or kind:
            yield Modifier(words[at], path, value, inherited, is_dotted, kind, modified)
        at = end + 1


def _path_end(words: Sequence[Word], at: int) -> int:
    at += words[at].text == "."
    while at + 1 < len(words) and words[at + 1].text == ".":
        at += 2
    return at + 1


def _past_subscripts(words: Sequence[Word], at: int) -> int:
    return (closing(words, at) or at) + 1 if words[at].text == "[" else at


def _end(words: Sequence[Word], at: int) -> int:
    """Return the position of the comma, the semicolon or the closing bracket that comes next."""
    while at < len(words) and words[at].text not in (",", ";") and words[at].nesting >= 0:
        at = (closing(words, at) or at) + 1
    return at
