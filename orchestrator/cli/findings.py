"""The output that `zoh analyze`, `zoh identify` and `zoh fit` share."""

import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from orchestrator.analysis import Analysis, Identification
    from orchestrator.fitting import Fit


def report(
    found: "Analysis | Identification | Fit",
    builds: Mapping[str, str],
    folder: Path | None,
    as_json: bool,
) -> None:
    """Print the findings and their warnings, and save them if there is a folder."""
    from orchestrator.results.text import printable

    aside = sys.stderr if as_json else sys.stdout
    for plant, origin in builds.items():
        print(f"{plant}: {origin}", file=aside)
    print(json.dumps(found.to_dict()) if as_json else f"\n{found}", flush=True)
    for warning in found.warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)
    if folder is not None:
        print(f"Saved in {found.save(folder)}", file=aside)
