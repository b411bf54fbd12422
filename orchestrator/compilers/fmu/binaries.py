"""An FMU's C code, compiled for each platform."""

import os
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from orchestrator import cache
from orchestrator.compilers import fingerprints, toolchain
from orchestrator.compilers.fmu.blueprint import Foreign
from orchestrator.compilers.platforms import Platform
from orchestrator.compilers.toolchain import Toolchain
from orchestrator.errors import InputError

Code = Mapping[str, str]
"""C files and headers, by name."""

_PAGE_BITS = 14  # a universal binary aligns its parts to the largest page size, 16 KiB


def compilers_by_folder(platforms: Iterable[Platform], fmi: int) -> dict[str, list[Toolchain]]:
    """Return the compilers for each folder of `binaries`. No platform means this machine."""
    folders: dict[str, list[Toolchain]] = {}
    for compiler in [toolchain.require(each) for each in platforms] or [toolchain.require()]:
        folders.setdefault(compiler.platform.folder(fmi), []).append(compiler)
    for folder, (first, *others) in folders.items():
        if others and first.platform.system != "darwin":
            raise InputError(
                f"FMI 2 has one folder, {folder}, for {first.platform} and {others[0].platform}.",
                fix="Build an FMU for each, or use --fmi 3.",
            )
    return folders


def library(
    compilers: Sequence[Toolchain], own: Code, shared: Code, target: Path, foreign: Foreign
) -> bytes:
    """Return the shared library, built at `target`. For several processors it is universal."""
    sources = _write({**own, **shared}, target.parent, only=own)
    parts = []
    for compiler in compilers:
        objects = _shared_objects(compiler, shared, foreign.shared_options)
        options = [*_options(compiler), "-O1", *foreign.shared_options, *foreign.own_options]
        compiler.link([*sources, *objects], target, options, foreign.libraries)
        parts.append(target.read_bytes())
    return parts[0] if len(parts) == 1 else _universal(parts)


def fmi_headers() -> Path:
    """Return the folder of the FMI headers that FMPy ships."""
    return fingerprints.installed("fmpy") / "c-code"


def _options(compiler: Toolchain) -> list[str]:
    hidden = [] if compiler.platform.system == "windows" else ["-fvisibility=hidden"]
    return ["-std=c99", "-w", *hidden, f"-I{fmi_headers()}"]


def _write(code: Code, folder: Path, only: Code) -> list[Path]:
    for name, text in code.items():
        (folder / name).write_text(text, encoding="utf-8")
    return [folder / name for name in only if name.endswith(".c")]


def _shared_objects(compiler: Toolchain, code: Code, options: Sequence[str]) -> Iterator[Path]:
    def compile_one(source: Path) -> None:
        compiler.compile(source, source.with_suffix(".o"), [*_options(compiler), "-O2", *options])

    def build(folder: Path) -> None:
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(compile_one, _write(code, folder, only=code)))

    flags = fingerprints.code("compilers/toolchain.py", "compilers/fmu/binaries.py")
    key = cache.key(
        compiler.identity(), flags, fingerprints.library("fmpy"), *options, *code, *code.values()
    )
    yield from sorted(cache.entry("objects", key, build).path.glob("*.o"))


def _universal(parts: Sequence[bytes]) -> bytes:
    """Join Mach-O files for several processors, as Apple's `lipo` does."""
    page = 1 << _PAGE_BITS
    head, body = struct.pack(">2I", 0xCAFEBABE, len(parts)), b""
    for part in parts:
        body += bytes(-len(body) % page)
        processor, variant = struct.unpack_from("<2I", part, 4)
        head += struct.pack(">5I", processor, variant, page + len(body), len(part), _PAGE_BITS)
        body += part
    return head.ljust(page, b"\0") + body
