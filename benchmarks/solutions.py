"""Solutions and proofs against HiGHS on the whole model, with the same time and threads.

python -m benchmarks.solutions [hard] [proof] [quick]
"""

import math
import sys

from benchmarks.runs import mean_of, publish, run, table

HARD = dict.fromkeys(["d10200", "d20200", "d20400", "X12429A", "c37"], 30)
HARD |= {"capa": 120, "rts_gmlc/2020-01-27": 30, "ca": 120, "sslp_10_50_100": 30, "dcap233_200": 30}
GCG_FILES = (
    "N1C1W4_M N1C2W2_O p2050-1 gap8_4 TEST0055 noswot retail3 block_milp pp08a set1ch vpm2 fiber"
)
QUICK = ["cap41", "cap124", "c33", "planar30", "ken-13", "pds-06", *GCG_FILES.split()]
CLOSED = 1e-4


def gap(found):
    if found["value"] is None or found["bound"] is None or math.isinf(found["bound"]):
        return 1.0
    return min(max(abs(found["value"] - found["bound"]) / abs(found["value"]), CLOSED), 1.0)


def number(value):
    return "none" if value is None or math.isinf(value) else f"{value:.8g}"


def both(name, seconds):
    print(name, file=sys.stderr)
    return run(name, "highs", time_limit=seconds), run(name, "bundle", time_limit=seconds)


def hard():
    rows, ratios = [], []
    for name, seconds in HARD.items():
        highs, ours = both(name, seconds)
        ratios.append(gap(ours) / gap(highs))
        theirs = f"{number(highs['bound'])}, {number(highs['value'])}"
        found = zip((ours["bound"], ours["value"]), ours["sources"], strict=True)
        mine = ", ".join(f"{number(value)} ({source})" for value, source in found)
        rows.append(
            [
                name,
                seconds,
                theirs,
                f"{gap(highs):.3%}",
                mine,
                f"{gap(ours):.3%}",
                f"{ratios[-1]:.2g}",
            ]
        )
        print(rows[-1], file=sys.stderr)
    header = [
        "instance",
        "seconds",
        "HiGHS: bound, solution",
        "gap",
        "bundle: bound, solution",
        "gap",
        "ratio",
    ]
    publish(
        "hard",
        table(header, rows) + mean_of(ratios),
    )


def times(section, names, seconds):
    rows = []
    for name in names:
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
        section,
        table(["instance", "HiGHS, seconds", "bundle, seconds", "bound, solution from"], rows),
    )


SECTIONS = {
    "hard": hard,
    "proof": lambda: times("proof", ["sslp_10_50_50"], 90),
    "quick": lambda: times("quick", QUICK, 30),
}

if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
