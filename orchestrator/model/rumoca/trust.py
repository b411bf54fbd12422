"""How far rumoca's flat form can be trusted where modifiers, redeclarations and `outer` act.

A modifier that it has dropped is refused. Of the rest, all that the differential tests against
OpenModelica leave out is named as unchecked.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator

from orchestrator.errors import InputError, suggest
from orchestrator.model.flat import INSTALL, Tree, names_in, nodes, unsupported
from orchestrator.model.rumoca.flatten import Flattened
from orchestrator.model.rumoca.modifiers import Modifier, instances, modifiers_in
from orchestrator.model.rumoca.structure import deciding
from orchestrator.model.rumoca.variables import is_parameter, kind_of
from orchestrator.sources.outline import split_name

_UNCHECKED_WORDS = ("redeclare", "constrainedby", "inner", "outer", "stream", "expandable")
_KEPT = ("start", "min", "max", "nominal")
_ATTRIBUTES = (*_KEPT, "fixed", "unit", "displayUnit", "quantity", "stateSelect", "unbounded")

Path = tuple[str, ...]


def unchecked_part(found: Flattened) -> str:
    """Refuse a flat form that is known to be wrong. Return a warning if it may be."""
    reading = _Reading(found)
    for modifier in reading.modifiers:
        reading.check(modifier)
    reading.check_strays()
    reading.check_outers()
    for place, construct in reading.unchecked():
        return (
            f"{place}: the embedded compiler's reading of {construct} is unchecked, and the "
            f"results may be wrong. OpenModelica reads it right: run {INSTALL}."
        )
    return ""


class _Reading:
    def __init__(self, found: Flattened) -> None:
        self._found, self._words = found, found.document.words
        self.modifiers = [each for each in modifiers_in(self._words) if each.path]
        self._at = {i: each for each in self.modifiers for i in each.value}
        self._below: dict[Path, list[tuple[Path, Tree]]] = defaultdict(list)
        """The variables in each component, with their paths."""
        for name, tree in found.tree["variables"].items():
            path = tuple(re.sub(r"(?<!')\[[^]]*\]$", "", part) for part in split_name(name))
            for i in range(len(path) + 1):
                self._below[path[:i]].append((path, tree))
        self._inlined = {
            split_name(name)[-1]
            for name, tree in found.tree["variables"].items()
            if is_parameter(tree) and (kind_of(found, tree) != "Real" or tree["evaluate"])
        }
        """rumoca may put the value of these in their place, which then seems to stand elsewhere."""
        self._instances = instances(self._words, found.document.found.span.path[-1], self._below)
        classes = Counter(each.rpartition(".")[2] for each in {word.owner for word in self._words})
        self._namesakes = {name for name, count in classes.items() if count > 1}
        """Instances are known by their class's last name, so those of these may be another's."""
        self._doubted: list[Modifier] = []

    def _under(self, modifier: Modifier, less: int = 0) -> list[tuple[Path, Tree]]:
        """Return the variables that a modifier's path leads to, or the path less its last names."""
        path = modifier.path[: len(modifier.path) + less]
        owners = self._instances.get(modifier.class_name, ())
        found = ((owner, pair) for owner in owners for pair in self._below.get(owner + path, ()))
        return [(full[len(owner) :], tree) for owner, (full, tree) in found]

    def check(self, modifier: Modifier) -> None:
        path, place = modifier.path, modifier.word.place
        if modifier.redeclares:
            if not self._under(modifier, -1):
                return
            if len(path) > 2:
                raise unsupported("a `redeclare` inside a modifier's own modifier", place)
            if modifier.has_modifiers and modifier.redeclares not in ("component", "package"):
                raise unsupported("modifiers on a redeclared class", place)
            if modifier.redeclares != "component":
                return
        self._check_name(modifier)
        if modifier.value and self._is_dropped(modifier):
            if modifier.class_name not in self._namesakes:
                raise unsupported(f'this modifier of "{".".join(path)}": rumoca drops it', place)
            self._doubted.append(modifier)

    def _check_name(self, modifier: Modifier) -> None:
        """rumoca takes any name in a nested modifier."""
        *holders, name = modifier.path
        if not holders or name in _ATTRIBUTES or self._under(modifier):
            return
        if not (inside := self._under(modifier, -1)):
            return
        known = {path[len(holders)] for path, _ in inside if len(path) > len(holders)}
        # It may be a conditional component, an empty array or a class, which leave no variable.
        spots = (i for i, word in enumerate(self._words) if word.text == name)
        if not known or all(
            self._words[i - 1].text in ("(", ",", ".", "each", "final") for i in spots
        ):
            raise InputError(
                f'"{name}" is not an element of "{".".join(holders)}".',
                place=modifier.word.place,
                fix=suggest(name, known or _ATTRIBUTES) or "Correct its name.",
            )

    def _is_dropped(self, modifier: Modifier) -> bool:
        """Tell whether a variable has another value than this one, and not from further out."""
        path, key = modifier.path, "binding"
        if path[-1] in _ATTRIBUTES and not self._under(modifier):
            path, key = path[:-1], path[-1]
        if not path or key not in (*_KEPT, "binding", "fixed"):
            return False
        if self._is_inlined(modifier):
            return False
        below = self._under(modifier, len(path) - len(modifier.path))
        if key == "fixed":
            return any(self._lacks_flag(modifier, tree) for _, tree in below)
        trees = (tree for full, tree in below if is_parameter(tree) or len(full) == len(path))
        return any(self._is_beaten(modifier, tree[key]) for tree in trees)

    def _lacks_flag(self, modifier: Modifier, tree: Tree) -> bool:
        stated = self._words[modifier.value[0]].text
        rivals = [
            each for each in self.modifiers if each.path[-len(modifier.path) :] == modifier.path
        ]
        has = all(tree["fixed"]) if tree["fixed"] else is_parameter(tree)
        return len(rivals) == 1 and len(modifier.value) == 1 and stated == str(not has).lower()

    def _is_beaten(self, modifier: Modifier, value: Tree | None) -> bool:
        if value and not any(_spans(value)):
            return False
        winners = self._sources(value)
        if any(each is modifier or _may_override(each, modifier) for each in winners):
            return False
        said = [self._words[i].text for i in modifier.value]
        if said[-2:] == ["(", ")"] and value:  # a record's own values, as in `medium = Water()`
            return any(each.class_name not in said for each in winners)
        rivals = (each for each in self.modifiers if each.path[-1] == modifier.path[-1])
        givers = [modifier, *(each for each in rivals if _may_override(each, modifier))]
        starts = {each["start"] for each in _spans(value)}
        return not any(start in starts for each in givers for start in self._handed_down(each))

    def _handed_down(self, modifier: Modifier) -> Iterator[int]:
        """Yield where the values of what a modifier names stand: rumoca may put those in."""
        for owner in self._instances.get(modifier.class_name, ()):
            for i in modifier.value:
                for _, tree in self._below.get((*owner, self._words[i].text), ()):
                    yield from (each["start"] for each in _spans(tree["binding"]))

    def check_strays(self) -> None:
        """rumoca may apply `a(x(start = 1))` to `a.b.x` as well as to `a.x`."""
        passed_on = {  # these may rightly hold a value that was written for another
            id(tree)
            for each in self.modifiers
            for path, tree in self._under(each)
            if len(path) > len(each.path) or self._is_inlined(each)
        }
        for path, tree in self._below[()]:
            for key in () if id(tree) in passed_on else ("binding", *_KEPT):
                for each in self._sources(tree[key]):
                    target = each.path if key == "binding" else each.path[:-1]
                    owners = self._instances.get(each.class_name)
                    is_nested = len(each.path) + each.inherited > 2 and target[-1:] == path[-1:]
                    if is_nested and owners and all(owner + target != path for owner in owners):
                        construct = f'this modifier: rumoca applies it to "{tree["name"]}" too'
                        raise unsupported(construct, each.word.place)

    def _is_inlined(self, modifier: Modifier) -> bool:
        return any(self._words[i].text in self._inlined for i in modifier.value)

    def _sources(self, value: Tree | None) -> list[Modifier]:
        """Return the modifiers in which a value of the flat form was written."""
        spots = (self._found.document.index(each["start"]) for each in _spans(value))
        return [self._at[i] for i in spots if i in self._at]

    def check_outers(self) -> None:
        """rumoca decides an `if` on an `outer` component's parameter by that class's default."""
        words, variables = self._words, self._found.tree["variables"]
        if not any(word.text == "outer" for word in words):
            return
        parameters = {name: tree for name, tree in variables.items() if is_parameter(tree)}
        changed = {name for name, tree in parameters.items() if tree["binding_from_modification"]}
        for name, tree in parameters.items():
            changed |= {name} if changed.intersection(names_in(tree["binding"])) else set()
        outers, conditions = set(self._outer_names()), set(deciding(words))
        ends = {tuple(split_name(name)[-2:]): parameters[name] for name in changed}
        for i, word in enumerate(words[:-2]):
            tree = ends.get((word.text, words[i + 2].text)) if word.text in outers else None
            if tree and (i in conditions or kind_of(self._found, tree) != "Real"):
                construct = f'a switch on "{word.text}.{words[i + 2].text}", through `outer`'
                raise unsupported(construct, word.place)

    def _outer_names(self) -> Iterator[str]:
        words = self._words
        for i in (i for i, word in enumerate(words) if word.text == "outer"):
            stops = (
                j
                for j in range(i, len(words))
                if words[j].text[0] in ';(["' or words[j].text in ("annotation", "if")
            )
            yield words[next(stops, 0) - 1].text

    def unchecked(self) -> Iterator[tuple[str, str]]:
        for word in self._words:
            if word.text in _UNCHECKED_WORDS:
                yield word.place, f"`{word.text}`"
        for each in self._doubted:
            yield each.word.place, "a modifier in one of two classes with the same name"
        for each in self.modifiers:
            below = self._under(each)
            if each.is_dotted:
                yield each.word.place, "a modifier with a dot in its name"
            if each.value and any(len(path) > len(each.path) for path, _ in below):
                yield each.word.place, "a whole record as a modifier"
            switches = (tree for _, tree in below if kind_of(self._found, tree) != "Real")
            names = {self._words[i].text for i in each.value}
            if len(each.value) > 1 and each.path[-1] in names and any(switches):
                yield each.word.place, "a size or a switch that is worked out from its namesake"


def _spans(value: Tree | None) -> Iterator[Tree]:
    return (node["span"] for node in nodes(value) if (node.get("span") or {}).get("end"))


def _may_override(winner: Modifier, loser: Modifier) -> bool:
    """Tell whether a modifier stands further out than another of the same variable."""
    return loser.path[0] in winner.path[0 if winner.inherited else 1 :]
