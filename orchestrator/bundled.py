"""Where the plant library and the examples are: in the wheel, or at the top of a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
_ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parent

PLANTS = _ROOT / "modelica" / "Plants"
EXAMPLES = _ROOT / "examples"


def example_names() -> list[str]:
    """Return the names of the bundled examples, each a folder with a `study.toml`."""
    return sorted(study.parent.name for study in EXAMPLES.glob("*/study.toml"))
