"""All that a worker needs to run cases, with no compiler and no disk in common with the user."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from orchestrator.runs import file_transfer
from orchestrator.runs.building.catalog import Catalog
from orchestrator.study import Document


@dataclass(frozen=True)
class Parcel:
    """A study with its compiled plants."""

    document: Document
    catalog: Catalog
    traced: tuple[str, ...]
    """The columns whose course over time is kept."""

    def packed(
        self, named: Mapping[str, Path], files: Collection[Path]
    ) -> tuple["Parcel", dict[str, bytes]]:
        """Return the parcel with relative paths, and the files to send with it."""
        document, sent = file_transfer.pack(self.document, named, files)
        plants = self.catalog.files
        homes = {
            it.path: Path("plants", f"{index}.fmu") for index, it in enumerate(plants.values())
        }
        moved = {key: replace(it, path=homes[it.path], sources=()) for key, it in plants.items()}
        sent |= file_transfer.contents({home.as_posix(): path for path, home in homes.items()})
        return Parcel(document, replace(self.catalog, files=moved), self.traced), sent

    def under(self, root: Path) -> "Parcel":
        """Return a packed parcel with its paths under the folder that its files were written to."""
        moved = {key: replace(it, path=root / it.path) for key, it in self.catalog.files.items()}
        document = file_transfer.arrived(self.document, root)
        return Parcel(document, replace(self.catalog, files=moved), self.traced)
