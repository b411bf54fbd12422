"""Finding a C compiler, and making shared libraries with it."""

import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from orchestrator import cache
from orchestrator.compilers.platforms import Platform, host
from orchestrator.errors import InputError, RunError, ZohError

# No fused multiply-add, so that processors with and without it round alike.
_FLAGS = ("-ffp-contract=off", "-fno-math-errno", "-g0")
_INSTALL_ZIG = "`pip install ziglang` (zoh's `ziglang` extra)"
_SHOWN_LINES = 20


@dataclass(frozen=True)
class Toolchain:
    """A C compiler that takes gcc's options, and the platform that it builds for."""

    command: tuple[str, ...]
    platform: Platform

    @property
    def name(self) -> str:
        """The command as a user would type it."""
        return shlex.join(self.command)

    def identity(self) -> str:
        """Return text that changes when the compiler does."""
        return f"{self.name} {Path(self.command[0]).stat().st_mtime_ns}"

    def compile(self, source: Path, target: Path, options: Sequence[str] = ()) -> None:
        """Compile one C file to an object file."""
        self._run([*options, "-c", str(source.absolute())], target)

    def link(
        self,
        files: Iterable[Path],
        target: Path,
        options: Sequence[str] = (),
        libraries: Sequence[str] = (),
    ) -> None:
        """Make a shared library of C and object files."""
        # By-products, such as an import library, stay in the scratch folder.
        extra = {
            "linux": ["-shared", "-Wl,-Bsymbolic", "-Wl,-z,defs"],
            "windows": ["-shared"],
            "darwin": ["-dynamiclib", f"-Wl,-install_name,@rpath/{target.name}"],
        }[self.platform.system]
        self._run(
            [*options, *extra, *(str(file.absolute()) for file in files), *libraries, "-lm"], target
        )

    def _run(self, arguments: Sequence[str], target: Path) -> None:
        relocatable = [] if self.platform.system == "windows" else ["-fPIC"]
        with TemporaryDirectory(dir=target.parent.absolute()) as scratch:
            made = Path(scratch, target.name)
            try:
                done = subprocess.run(
                    [*self.command, *_FLAGS, *relocatable, *arguments, "-o", str(made)],
                    env=_environment(scratch),
                    stdin=subprocess.DEVNULL,
                    capture_output=True,
                    text=True,
                    errors="replace",
                )
            except OSError as error:
                raise self._failure(error.strerror or str(error)) from error
            if done.returncode or not made.is_file():
                raise self._failure(done.stderr + done.stdout)
            made.replace(target)

    def _failure(self, output: str) -> RunError:
        shown = "\n".join(line[:300] for line in output.strip().splitlines()[:_SHOWN_LINES])
        return RunError(
            f"the C compiler `{self.name}` failed for {self.platform}.\n{shown}".strip(),
            fix=f"Set CC to a working compiler, or use the one from {_INSTALL_ZIG}.",
        )


def find() -> Toolchain | None:
    """Return the compiler for this machine: CC, else cc, gcc or clang, else ziglang's."""
    if chosen := os.environ.get("CC", "").strip():
        return Toolchain(_command(chosen), host())
    for name in ("cc", "gcc", "clang"):
        if program := shutil.which(name):
            return Toolchain((program,), host())
    return _zig(host())


def require(platform: Platform | None = None) -> Toolchain:
    """Return a compiler for this machine or, by ziglang, a portable one for the platform."""
    found = _zig(platform) if platform else None
    if found is None and platform not in (None, host()):
        raise InputError(
            f"building for {platform} needs a cross-compiler.", fix=f"Run {_INSTALL_ZIG}."
        )
    if found := found or find():
        return found
    raise RunError(
        "there is no C compiler: CC is not set, and cc, gcc and clang are not on the PATH.",
        fix=f"Install one, or run {_INSTALL_ZIG}.",
    )


def identity() -> str:
    """Return that of this machine's compiler or, where it is gone, of the one that last built.

    So a warm cache needs no compiler, and yet another compiler builds anew.
    """
    note = cache.folder() / "c-compiler.txt"
    try:
        last = note.read_text(encoding="utf-8")
    except (OSError, ValueError):
        last = ""
    try:
        present = require().identity()
    except ZohError:
        return last
    if present != last:
        with suppress(OSError):
            note.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            note.write_text(present, encoding="utf-8")
    return present


def shared_library(
    files: Iterable[Path],
    target: Path,
    *,
    include_folders: Iterable[Path] = (),
    definitions: Iterable[str] = (),
) -> None:
    """Compile anyone's C files to a library for this machine. A definition is `NAME[=VALUE]`."""
    includes = [f"-I{folder.absolute()}" for folder in include_folders]
    require().link(files, target, ["-O2", *includes, *(f"-D{each}" for each in definitions)])


def _command(text: str) -> tuple[str, ...]:
    try:
        words = [text] if shutil.which(text) else shlex.split(text, posix=sys.platform != "win32")
    except ValueError:
        words = [text]
    if program := shutil.which(words[0].strip('"')):
        return (str(Path(program).absolute()), *words[1:])
    raise InputError(
        f'there is no program "{words[0]}".', place="CC", fix="Correct the variable, or unset it."
    )


def _zig(platform: Platform) -> Toolchain | None:
    spec = find_spec("ziglang")
    if spec is None or spec.origin is None:
        return None
    program = Path(spec.origin).with_name("zig.exe" if sys.platform == "win32" else "zig")
    return Toolchain((str(program), "cc", "-target", platform.zig_target), platform)


def _environment(scratch: str) -> dict[str, str]:
    """Return variables that keep a compiler's own files out of the user's folders."""
    temporary = dict.fromkeys(("TMPDIR", "TMP", "TEMP", "ZIG_LOCAL_CACHE_DIR"), scratch)
    return {"ZIG_GLOBAL_CACHE_DIR": str(cache.folder() / "zig"), **os.environ, **temporary}
