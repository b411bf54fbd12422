"""The compiler's and the linker's options for a translated model, external C included."""

import re
import shlex
from collections.abc import Iterator
from pathlib import Path

from orchestrator.compilers.fmu.blueprint import Foreign
from orchestrator.compilers.openmodelica.installation import Installation
from orchestrator.errors import RunError

_DEFINITIONS = ("OMC_MINIMAL_RUNTIME=1", "OMC_FMI_RUNTIME=1", "CMINPACK_NO_DLL", "OM_HAVE_PTHREADS")
_RUNTIME = ("SimulationRuntimeFMI", "sundials_cvode", "sundials_nvecserial")
_LARGE_SOURCE = 1_500_000  # bytes of C, above which optimising costs more than it gains


def foreign(omc: Installation, sources: Path, beside: Path) -> Foreign:
    """Return what it takes to build the C in `sources`. Headers may stand `beside` the model."""
    makefile = (sources / "Makefile.in").read_text(encoding="utf-8", errors="replace")
    headers = omc.home / "include" / "omc"
    own = (headers / "c", headers / "c" / "fmi-export", headers / "sundials", headers)
    flags = " ".join(re.findall(r"(?m)^override CPPFLAGS \+= (.*)", makefile))
    theirs = [each for each in shlex.split(flags) if each.startswith("-I")]
    line = re.findall(r"\$\(FMISUNDIALSFILES\)(.*)@BDYNAMIC@", makefile)
    words = shlex.split(line[0]) if line else []
    folders = [Path(each[2:]) for each in words if each.startswith("-L")]
    named = [each for each in words if not each.startswith(("-L", "-Wl,-rpath"))]
    bundled: list[Path] = []
    libraries = [word for each in named for word in _resolved(each, folders, omc, bundled)]
    size = sum(each.stat().st_size for each in sources.glob("*.c"))
    return Foreign(
        shared_options=("-std=gnu11", *(f"-D{d}" for d in _DEFINITIONS), *(f"-I{d}" for d in own)),
        own_options=(
            "-O1" if size < _LARGE_SOURCE else "-O0",
            *(f"-I{each}" for each in (sources, beside, headers / "ModelicaExternalC")),
            *theirs,
        ),
        libraries=(
            *(
                "-Wl,--wrap=fopen,--wrap=modelInfoGetEquation",
                "-Wl,--exclude-libs,ALL",
                "-Wl,--as-needed",
            ),
            *("-Wl,-rpath,$ORIGIN", *libraries, *(str(_runtime(omc, each)) for each in _RUNTIME)),
            "-lpthread",
        ),
        bundled=tuple(bundled),
    )


def _resolved(
    word: str, folders: list[Path], omc: Installation, bundled: list[Path]
) -> Iterator[str]:
    """Yield the options for one library, and note a shared one that must travel with the FMU."""
    name = word.removeprefix("-l")
    for folder in folders if word.startswith("-l") else ():
        shared = sorted(folder.glob(f"lib{name}.so*"))
        if (archive := folder / f"lib{name}.a").is_file():
            yield str(archive)
            return
        if shared:
            if folder.resolve().is_relative_to(omc.home):  # LAPACK, which stays where it is
                yield f"-Wl,-rpath,{folder.resolve()}"
            else:
                bundled += shared
            yield from (f"-L{folder}", f"-l:{shared[0].name}")
            return
    yield word


def _runtime(omc: Installation, name: str) -> Path:
    for pattern in ("lib/omc", "lib/*/omc"):
        for found in omc.home.glob(f"{pattern}/lib{name}.a"):
            return found
    raise RunError(
        f"this OpenModelica has no lib{name}.a, which a plant's FMU is linked with.",
        place=str(omc.home),
        fix="Run `zoh install openmodelica`.",
    )
