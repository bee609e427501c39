"""`python -m msafe_runtime.part MODULE WORDS` is one process of `msafe wear`.

It does its imports, and then waits for a byte on its standard input, so that it can stand by. It
stops when that input closes.
"""

import os
import sys

from msafe_runtime import cli, platforms

if __name__ == "__main__":
    module, *words = sys.argv[1:]
    cli.preload(module)
    if os.read(0, 1):
        platforms.stop_with_parent()
        sys.exit(cli.main([module.rpartition(".")[2], *words], module))
