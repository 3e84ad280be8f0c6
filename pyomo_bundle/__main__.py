"""`python -m pyomo_bundle` is the command `pyomo-bundle`."""

import sys

from pyomo_bundle.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
