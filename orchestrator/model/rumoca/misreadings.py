"""Refuses the models that rumoca is known to flatten into something else than they say."""

from collections import defaultdict
from itertools import islice, takewhile

from orchestrator.errors import InputError
from orchestrator.model.flat import Tree, nodes_in, unsupported
from orchestrator.model.rumoca.document import Document
from orchestrator.model.rumoca.words import closing
from orchestrator.sources.outline import split_name


def check_reading(tree: Tree, document: Document) -> None:
    """Refuse a flat form that cannot be trusted."""
    if tree["functions"]:
        _check_namesakes(tree, document)
        _check_modified_constants(tree, document)
    _check_hidden_builtins(tree, document)
    _check_modified_packages(document)


def _check_namesakes(tree: Tree, document: Document) -> None:
    """rumoca keeps one function for each name as it is written in a call, whatever its scope."""
    meanings: dict[str, int] = {}
    for call in nodes_in(tree, "FunctionCall"):
        callee = call.get("name") or call["comp"]
        if not (reference := callee["component_ref"]) or callee["name"] not in tree["functions"]:
            continue
        meaning = reference["parts"][-1]["def_id"]
        if meanings.setdefault(callee["name"], meaning) != meaning:
            raise InputError(
                f'two different functions are called as "{callee["name"]}", and the embedded '
                "compiler cannot tell them apart.",
                place=document.word(call.get("span")).place,
                fix="Rename one, call it by its full name, or use --compiler openmodelica.",
            )


def _check_hidden_builtins(tree: Tree, document: Document) -> None:
    """rumoca calls the built-in function even where one of the user's has taken its name."""
    scopes, imported = defaultdict(list), set[str]()
    for at, word in enumerate(document.words):
        if word.text == "import":
            clause = list(
                takewhile(lambda each: each.text != ";", islice(document.words, at, None))
            )
            imported.add(clause[-2 if clause[-1].text == ".*" else -1].text)
    words = document.words
    wrappers = {  # such as the standard library's, whose sin is y := .sin(u)
        name.owner
        for sign, dot, name in zip(words, words[1:], words[2:], strict=False)
        if (sign.text, dot.text) == (":=", ".") and name.owner.endswith(f".{name.text}")
    }
    for owner in {word.owner for word in words if word.text == "algorithm"} - wrappers:
        scope, dot, name = owner.rpartition(".")
        if name[0].islower():
            scopes[name].append("" if {name, scope.rpartition(".")[2]} & imported else scope + dot)
    for call in nodes_in(tree, "BuiltinCall") if scopes else ():
        word = document.word(call.get("span"))
        if any(f"{word.owner}.".startswith(scope) for scope in scopes.get(word.text, ())):
            raise unsupported(f'a function with the name of the built-in "{word.text}"', word.place)


def _check_modified_constants(tree: Tree, document: Document) -> None:
    """In a function inside a model, rumoca takes that model's constants without their modifiers."""
    for name, variable in tree["variables"].items():
        if "Constant" in variable["variability"] and variable["binding_from_modification"]:
            last, inside = split_name(name)[-1], f"{document.word(variable['source_span']).owner}."
            for word in document.words:
                if word.text == last and word.owner.startswith(inside):
                    raise unsupported(
                        f'the modified constant "{name}" in a local class', word.place
                    )


def _check_modified_packages(document: Document) -> None:
    """With `package D extends B(c = 5)`, rumoca may give that value to `B.c` too."""
    words = document.words
    texts = [word.text for word in words]
    whole = {
        texts[i + 1]
        for i, text in enumerate(texts)
        if text == "package" and texts[i - 1] != "partial"
    }
    dotted = {texts[i - 1] for i, text in enumerate(texts) if text == "."}
    for i, text in enumerate(texts[:-1]):
        if text in whole and text in dotted and texts[i + 1] == "(" and closing(words, i + 1):
            first = i
            while texts[first - 1] == ".":
                first -= 2
            if texts[first - 1] == "extends" or texts[first - 3 : first : 2] == ["package", "="]:
                construct = f"using the package {text} both as it is and with modified constants"
                raise unsupported(construct, words[i].place)
