"""The proven gap after 20 s on hard MIPs, of which only one half may be tuned on.

python -m benchmarks.hard_mips [tuned | untuned] [--script "SCRIPT.py bundle ARGUMENTS"]

A script's model joins the first half.
"""

import argparse
import shlex
import sys
from pathlib import Path
from statistics import geometric_mean

from benchmarks.runs import publish, table
from benchmarks.solutions import CLOSED, GAPS, both, gap, gap_row

SECONDS = 20
HALVES = {
    "tuned": "30n20b8 beasleyC3 comp07-2idx cvs16r70-62 drayage-25-23 g200x740 graph20-20-1rand "
    "neos-1430701 dcap233_200 X12429A ca",
    "untuned": "50v-10 bienst2 cvs16r128-89 decomp2 exp-1-500-5-5 gmu-35-40 k16x240b neos-631517 "
    "sizes-10 sslp_15_45_10",
}


def measure(half, scripts, python):
    models = [(name, sys.executable) for name in HALVES[half].split()]
    models += [(script, python) for script in scripts if half == "tuned"]
    rows, ratios = [], []
    for name, interpreter in models:
        highs, ours = both(name, SECONDS, python=interpreter)
        row, ratio = gap_row(Path(shlex.split(name)[0]).stem, highs, ours)
        rows.append(row)
        ratios += [ratio] * (max(gap(highs), gap(ours)) > CLOSED)
    mean = f"{geometric_mean(ratios):.3g}"
    summary = f"\nOver the {len(ratios)} that either leaves open, the geometric mean is {mean}.\n"
    publish(half, table(GAPS, rows) + summary)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("half", nargs="?", choices=HALVES)
    parser.add_argument("--script", action="append", default=[])
    parser.add_argument("--python", default=sys.executable, help="that runs the scripts")
    given = parser.parse_args()
    for half in [given.half] if given.half else HALVES:
        measure(half, given.script, given.python)
