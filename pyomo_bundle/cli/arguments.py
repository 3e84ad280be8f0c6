"""What the command takes."""

import argparse
from pathlib import Path

from pyomo_bundle import __version__

EXIT_CODES = """exit codes:
  0    optimal, or the --target was reached; a structure was detected
  1    the solve failed
  2    bad arguments or files
  3    infeasible
  4    unbounded
  5    a limit was reached, with a solution
  6    a limit was reached, without a solution
  7    no structure was detected
  130  interrupted
"""
SOLVER_OPTIONS = {
    "target": "bound, feasible or optimal (default)",
    "time_limit": "in seconds",
    "rel_gap": "the relative gap that counts as optimal",
    "threads": "default: all cores",
    "checkpoint": "a file to save to and resume from",
}


def parser() -> argparse.ArgumentParser:
    layout = {"epilog": EXIT_CODES, "formatter_class": argparse.RawDescriptionHelpFormatter}
    main = argparse.ArgumentParser("pyomo-bundle", description="A decomposition solver.", **layout)  # type: ignore[arg-type]
    main.add_argument("--version", action="version", version=f"pyomo-bundle {__version__}")
    commands = main.add_subparsers(dest="command", required=True)
    solve = commands.add_parser("solve", help="solve a model", **layout)  # type: ignore[arg-type]
    detect = commands.add_parser("detect", help="rank a model's decompositions", **layout)  # type: ignore[arg-type]
    commands.add_parser("compile", help="compile and cache all kernels")
    for command in solve, detect:
        command.allow_abbrev = False  # a new flag would break the abbreviations of an old one
        command.add_argument("file", type=Path, help="an .lp, .mps, .smps or .cor file")
        command.add_argument("--json", action="store_true", help="print the result as JSON")
        command.add_argument("--write-dec", type=Path, metavar="F", help="save the decomposition")
    solve.add_argument("--dec", type=Path, metavar="F", help="use this decomposition")
    solve.add_argument("--solution", type=Path, metavar="F", help="save the solution")
    solve.add_argument("--conflict", action="store_true", help="say why a model is infeasible")
    solve.add_argument("--quiet", action="store_true", help="print no progress")
    for name, text in SOLVER_OPTIONS.items():
        solve.add_argument(f"--{name.replace('_', '-')}", metavar="X", help=text)
    solve.add_argument(
        "--option",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="any other option of the solver or of HiGHS; may be repeated",
    )
    return main
