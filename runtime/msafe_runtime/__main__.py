"""`python -m msafe_runtime` is the `msafe` command, for starting it without a search of PATH."""

import sys

from msafe_runtime.cli import main

if __name__ == "__main__":
    sys.exit(main())
