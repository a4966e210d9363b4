"""``python -m xfpl``."""

import sys

from xfpl.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
