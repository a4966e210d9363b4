"""``python -m xfpl``."""

import sys

from xfpl._edges.command.main import main

if __name__ == "__main__":
    sys.exit(main())
