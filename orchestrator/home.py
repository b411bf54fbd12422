"""zoh's own folder, for what it installs. It is not the cache, and clearing that leaves it."""

import os
from pathlib import Path


def folder() -> Path:
    """Return ZOH_HOME, or else the platform's folder for user data, whether or not it exists."""
    if chosen := os.environ.get("ZOH_HOME"):
        return Path(chosen).expanduser().absolute()
    from platformdirs import user_data_path

    return user_data_path("zoh", appauthor=False)
