"""Proven gaps against HiGHS on the whole model, with the same time and threads.

python -m benchmarks.solutions
"""

import math
import sys

from benchmarks.runs import mean_of, publish, run, table

HARD = "d10200", "d20200", "d20400", "c37", "capa", "rts_gmlc/2020-01-27", "sslp_10_50_100"
GAPS = "instance", "HiGHS: bound, solution", "gap", "bundle: bound, solution", "gap", "ratio"
CLOSED = 1e-4


def gap(found):
    if found["value"] is None or found["bound"] is None or math.isinf(found["bound"]):
        return 1.0
    return min(max(abs(found["value"] - found["bound"]) / abs(found["value"]), CLOSED), 1.0)


def number(value):
    return "none" if value is None or math.isinf(value) else f"{value:.8g}"


def both(name, seconds):
    print(name, file=sys.stderr)
    return [run(name, solver, time_limit=seconds) for solver in ("highs", "bundle")]


def gap_row(name, highs, ours):
    """The cells under GAPS, and the ratio."""
    ratio, theirs = gap(ours) / gap(highs), f"{number(highs['bound'])}, {number(highs['value'])}"
    found = zip((ours["bound"], ours["value"]), ours["sources"], strict=True)
    mine = ", ".join(number(value) + (f" ({source})" if source else "") for value, source in found)
    row = [name, theirs, f"{gap(highs):.3%}", mine, f"{gap(ours):.3%}", f"{ratio:.3g}"]
    print(row, file=sys.stderr)
    return row, ratio


if __name__ == "__main__":
    rows, ratios = zip(*(gap_row(name, *both(name, 30)) for name in HARD), strict=True)
    publish("hard", table(GAPS, rows) + mean_of(ratios))
