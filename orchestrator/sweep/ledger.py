"""cases.db: the SQLite file in which each case is saved, once, as it ends."""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from orchestrator.errors import InputError, RunError
from orchestrator.sweep.cases import Case
from orchestrator.sweep.outcome import Outcome

FILE = "cases.db"
FORMAT = 1

_APPLICATION = int.from_bytes(b"zoh\0")
ELSEWHERE = "Choose another folder with --out, or delete this one to start again."
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {FORMAT};
CREATE TABLE facts (key TEXT PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE cases (
    number INTEGER PRIMARY KEY, controller TEXT NOT NULL, cause TEXT NOT NULL,
    varied TEXT NOT NULL, figures TEXT NOT NULL, warnings TEXT NOT NULL
);
CREATE TABLE traces (number INTEGER PRIMARY KEY, controller TEXT NOT NULL, doubles BLOB NOT NULL);
COMMIT;
"""


@dataclass(frozen=True)
class Entry:
    """A saved case."""

    number: int
    controller: str
    cause: str
    varied: Mapping[str, Any]
    figures: Mapping[str, float]
    warnings: list[str]


class Ledger:
    """The cases of one sweep. While it is open, no other sweep can write to it."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._path = folder, folder / FILE
        with self._guarded():
            folder.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(self._path, timeout=1)
        try:
            with self._guarded():
                self._claim()
        except BaseException:
            self._db.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._db.close()

    def __len__(self) -> int:
        return self._db.execute("SELECT count(*) FROM cases").fetchone()[0]

    def fact(self, key: str) -> Any:
        """Return what was stored when the sweep began, or None."""
        found = self._db.execute("SELECT json FROM facts WHERE key = ?", (key,)).fetchone()
        return found and json.loads(found[0])

    def begin(self, facts: Mapping[str, Any]) -> None:
        """Store what the sweep is."""
        rows = [(key, json.dumps(value, default=repr)) for key, value in facts.items()]
        with self._guarded(), self._db:
            self._db.executemany("INSERT OR REPLACE INTO facts VALUES (?, ?)", rows)

    def add(self, ended: Iterable[tuple[Case, Outcome]]) -> None:
        """Save cases, all or none."""
        with self._guarded(), self._db:
            for case, outcome in ended:
                if outcome.read:  # the first reading counts, so that a change in mid-sweep shows
                    read = json.dumps({**outcome.read, **(self.fact("read") or {})})
                    self._db.execute("INSERT OR REPLACE INTO facts VALUES ('read', ?)", (read,))
                key = (case.number, case.controller or "")
                texts = (case.varied, outcome.figures, outcome.warnings)
                row = (*key, outcome.cause, *(json.dumps(each, default=repr) for each in texts))
                self._db.execute("INSERT OR IGNORE INTO cases VALUES (?, ?, ?, ?, ?, ?)", row)
                if outcome.trace:
                    row = (*key, outcome.trace)
                    self._db.execute("INSERT OR IGNORE INTO traces VALUES (?, ?, ?)", row)

    def missing(self, count: int) -> Iterator[int]:
        """Return the numbers below `count` of the cases that are not here."""
        done = bytearray(count)
        for (number,) in self._db.execute("SELECT number FROM cases"):
            done[number] = 1
        return (number for number in range(count) if not done[number])

    def entries(self) -> Iterator[Entry]:
        """Yield the cases in order."""
        for number, controller, cause, *texts in self._db.execute("SELECT * FROM cases ORDER BY 1"):
            yield Entry(number, controller, cause, *map(json.loads, texts))

    def traces(self, controller: str, numbers: range) -> list[bytes]:
        """Return the traces that a controller's cases within a range have kept."""
        query = "SELECT doubles FROM traces WHERE controller = ? AND number >= ? AND number < ?"
        found = self._db.execute(query, (controller, numbers.start, numbers.stop))
        return [doubles for (doubles,) in found]

    def _claim(self) -> None:
        db = self._db
        application, version, pages = (
            db.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("application_id", "user_version", "page_count")
        )
        if pages and application != _APPLICATION:
            raise InputError("zoh did not write this.", place=str(self._path), fix=ELSEWHERE)
        if version > FORMAT:
            cause = f"the sweep has format {version}, and this zoh reads up to {FORMAT}."
            raise InputError(cause, place=str(self._path), fix="Upgrade zoh.")
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        db.executescript("BEGIN EXCLUSIVE; COMMIT;" if pages else _SCHEMA)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        place = str(self._path)
        try:
            yield
        except (sqlite3.OperationalError, OSError) as error:
            if getattr(error, "sqlite_errorname", "") == "SQLITE_BUSY":
                raise InputError(
                    "another sweep is writing to this.", place=place, fix="Wait for it to end."
                ) from error
            raise RunError(
                f"cannot be written: {error}. The cases that were saved before are whole.",
                place=place,
                fix="Free some space, and run the same command again.",
            ) from error
        except sqlite3.DatabaseError as error:
            cause = "this is damaged, or zoh did not write it."
            raise InputError(cause, place=place, fix=ELSEWHERE) from error
