"""`python -m certcbf`."""

import sys

from certcbf.cli import main

if __name__ == "__main__":
    sys.exit(main())
