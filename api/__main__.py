"""Lets `python -m runoff` stand in for the command."""

import sys

from runoff.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
