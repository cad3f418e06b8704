"""`python -m gnuradio.multiband` is the gr_multiband command."""

import sys

from .cli.main import main

if __name__ == "__main__":
    sys.exit(main())
