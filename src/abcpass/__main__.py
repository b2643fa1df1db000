"""`python -m abcpass`."""

import sys

from abcpass.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
