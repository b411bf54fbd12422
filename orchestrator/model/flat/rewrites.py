"""Says in other words what rumoca would drop or refuse."""

from orchestrator.model.flat.words import Word


def rewritten(words: list[Word], kind: str) -> list[Word]:
    return words
