"""Builds the sdist, and the wheel from it, and uses that wheel as a new user would.

It runs outside the checkout, in a new environment and, where that is possible, not as root.
"""

import json
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent
NOBODY = 65534


def can_run_as_nobody(python: Path) -> bool:
    """Return whether this is root, with a Python that other users may run."""
    if not hasattr(os, "geteuid") or os.geteuid() != 0:
        return False
    try:
        return subprocess.run([python, "-c", ""], user=NOBODY, capture_output=True).returncode == 0
    except PermissionError:
        return False


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        root, home = Path(scratch), Path(scratch, "a user's hôme")
        root.chmod(0o755)
        home.mkdir()
        build = [sys.executable, "-m", "build", "--outdir", root / "dist", CHECKOUT]
        subprocess.run(build, check=True, stdout=subprocess.DEVNULL)
        (wheel,) = root.glob("dist/*.whl")
        venv.create(root / "venv", symlinks=os.name != "nt")
        python = root / "venv" / "bin" / "python"
        install = [sys.executable, "-m", "pip", "--python", python, "install", "--quiet"]
        subprocess.run([*install, "--no-compile", wheel.as_posix() + sys.argv[1]], check=True)
        user = NOBODY if can_run_as_nobody(python) else None
        if user is not None:
            os.chown(home, user, user)
        environment = {"HOME": str(home), "PATH": os.environ["PATH"]}
        for words in (
            ["examples", "two-tanks-pct"],
            ["compare", "two-tanks-pct/study.toml", "--out", "out"],
        ):
            zoh = python.with_name("zoh")
            subprocess.run([zoh, *words], cwd=home, env=environment, user=user, check=True)
        runs = json.loads((home / "out" / "summary.json").read_text())["runs"]
        if len(runs) < 2 or not list(root.glob("venv/lib/*/site-packages/orchestrator/py.typed")):
            raise SystemExit("The wheel lacks part of the example, or py.typed.")
        print(f"The wheel works{' for a user who is not root' if user else ''}.")


if __name__ == "__main__":
    main()
