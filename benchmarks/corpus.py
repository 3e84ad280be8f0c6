"""Draw the lines that the corpus's `race.py` has printed, as ratios.

python -m benchmarks.corpus RACE.txt ...
"""

import re
import sys
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.runs import ROOT

OUTCOME = r"([\d.]+)( s|%) \(.*?\)"
LINE = re.compile(rf"(\S+) +HiGHS +{OUTCOME} +bundle +{OUTCOME} +(\w+)")
CLOSED = 0.01  # per cent
SOURCES = {"highs": "HiGHS's bound", "barrier": "our barrier's bound"}


def ratio(theirs, their_unit, ours, our_unit):
    """Of the seconds if both are optimal, and else of the gaps."""
    if their_unit == our_unit:
        return float(theirs) / float(ours)
    return CLOSED / float(ours) if our_unit == "%" else float(theirs) / CLOSED


def main(*paths):
    lines = LINE.findall("".join(Path(path).read_text() for path in paths))
    races = sorted((ratio(*line[1:5]), line[0], line[5]) for line in lines)
    axes = Figure(figsize=(7, 0.17 * len(races) + 1), layout="constrained").subplots()
    labels = [SOURCES.get(source, "the decomposition's bound") for *_, source in races]
    for label in sorted(set(labels)):
        rows = [row for row, each in enumerate(labels) if each == label]
        axes.barh(rows, [races[row][0] - 1 for row in rows], left=1, label=label)
    axes.set_yticks(range(len(races)), [name for _, name, _ in races], fontsize=8)
    axes.set(xscale="log", ylim=(-1, len(races)), xlabel="HiGHS's seconds or gap over ours")
    axes.axvline(1, color="black", linewidth=0.5)
    axes.legend(loc="lower right")
    axes.figure.savefig(ROOT / "docs" / "corpus.png", dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
