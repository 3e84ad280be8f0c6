"""Solutions and proofs against HiGHS on the whole model, with the same time and threads.

python -m benchmarks.solutions [hard] [proof]
"""

import math
import sys

from benchmarks.runs import mean_of, publish, run, table

HARD = "d10200", "d20200", "d20400", "c37", "capa", "rts_gmlc/2020-01-27", "sslp_10_50_100"
PROVEN = {"sslp_10_50_50": 90, "N1C1W4_M": 30, "noswot": 30}  # and the seconds allowed
GAPS = "instance", "HiGHS: bound, solution", "gap", "bundle: bound, solution", "gap", "ratio"
CLOSED = 1e-4


def gap(found):
    if found["value"] is None or found["bound"] is None or math.isinf(found["bound"]):
        return 1.0
    return min(max(abs(found["value"] - found["bound"]) / abs(found["value"]), CLOSED), 1.0)


def number(value):
    return "none" if value is None or math.isinf(value) else f"{value:.8g}"


def both(name, seconds, **how):
    print(name, file=sys.stderr)
    return [run(name, solver, time_limit=seconds, **how) for solver in ("highs", "bundle")]


def gap_row(name, highs, ours):
    """The cells under GAPS, and the ratio."""
    ratio, theirs = gap(ours) / gap(highs), f"{number(highs['bound'])}, {number(highs['value'])}"
    found = zip((ours["bound"], ours["value"]), ours["sources"], strict=True)
    mine = ", ".join(number(value) + (f" ({source})" if source else "") for value, source in found)
    row = [name, theirs, f"{gap(highs):.3%}", mine, f"{gap(ours):.3%}", f"{ratio:.3g}"]
    print(row, file=sys.stderr)
    return row, ratio


def hard():
    rows, ratios = zip(*(gap_row(name, *both(name, 30)) for name in HARD), strict=True)
    publish("hard", table(GAPS, rows) + mean_of(ratios))


def proof():
    rows = []
    for name, seconds in PROVEN.items():
        highs, ours = both(name, seconds)
        shown = [
            f"{found['seconds']:.2f}"
            if found["status"] == "optimal"
            else f"gap {gap(found):.2%} at {seconds}"
            for found in (highs, ours)
        ]
        rows.append([name, *shown, ", ".join(map(str, ours["sources"]))])
        print(rows[-1], file=sys.stderr)
    publish(
        "proof",
        table(["instance", "HiGHS, seconds", "bundle, seconds", "bound, solution from"], rows),
    )


SECTIONS = {"hard": hard, "proof": proof}

if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
