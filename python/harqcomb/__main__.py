"""`python -m harqcomb`."""

import sys

from harqcomb.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
