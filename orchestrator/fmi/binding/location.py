"""Where an instance is told that its files are."""

import tempfile
from contextlib import suppress
from pathlib import Path


class Location:
    """An unpacked FMU's folder, by a path that needs no percent-encoding where that can be had.

    Some FMUs decode their URI and some take it as it stands, so only a plain one suits them all.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._links: tempfile.TemporaryDirectory[str] | None = None

    def uri(self, *parts: str) -> bytes:
        """Return the file URI of the folder, or of something in it."""
        if not _is_plain(self.folder):
            self._link()
        return self.folder.joinpath(*parts).as_uri().encode()

    def release(self) -> None:
        """Remove the link, if one was made."""
        if self._links is not None:
            self._links.cleanup()

    def _link(self) -> None:
        for parent in map(Path, (tempfile.gettempdir(), "/tmp")):
            if parent.is_absolute() and _is_plain(parent):
                with suppress(OSError):  # Windows makes links only in its developer mode
                    self._links = tempfile.TemporaryDirectory(prefix="zoh-", dir=parent)
                    link = Path(self._links.name, "fmu")
                    link.symlink_to(self.folder, target_is_directory=True)
                    self.folder = link
                    return


def _is_plain(path: Path) -> bool:
    return "%" not in path.as_uri()
