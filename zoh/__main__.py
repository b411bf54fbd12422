"""`python -m zoh`"""

import sys

from orchestrator.cli import console

if __name__ == "__main__":
    sys.exit(console())
