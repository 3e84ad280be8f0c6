"""The entry point, which imports Pyomo only once the arguments are known to be good."""

import io
import os
import sys
from collections.abc import Sequence

from pyomo_bundle.cli.arguments import parser

BAD_INPUT, INTERRUPTED, CLOSED_PIPE = 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names may not fit the console
    try:
        from pyomo_bundle.cli import commands

        return commands.run(arguments)
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes it at exit
        return CLOSED_PIPE
    except (ValueError, OSError) as error:
        print(f"pyomo-bundle: {error}", file=sys.stderr)
        return BAD_INPUT
