"""The time to a Lagrangian bound, beside that of the first release. It needs the git history.

python -m benchmarks.release
"""

import io
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from benchmarks.instances import LAGRANGIAN, OPTIMUM
from benchmarks.runs import ROOT, first_within, mean_of, publish, run, table

RELEASE, TOLERANCE = "30db0da", 1e-4
NAMES = "rts_gmlc/2020-01-27 ca G57 X12429A d10200 d20400 e20400 T200x100_3_1 c37 grid7 planar150"
LIMIT = 30  # seconds; c37 takes far longer to converge than to come close
QUICK, REPEATS = 1.0, 3  # runs of fewer seconds are noisy, so the best of several counts


def check_out(folder):
    """The release's package, with today's benchmarks and examples."""
    archive = subprocess.check_output(["git", "archive", RELEASE, "pyomo_bundle"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    for name in "benchmarks", "examples":
        Path(folder, name).symlink_to(ROOT / name)


def to_the_bound(name, root):
    """The seconds, and their cell with the part that went into reading and detection."""
    options = {"target": "bound", "dual_tol": TOLERANCE / 10, "time_limit": LIMIT}
    found = run(name, "bundle", root=root, rehearse=True, **options)
    seconds = first_within(found["history"], LAGRANGIAN.get(name) or OPTIMUM[name], TOLERANCE)[0]
    reading = found["timings"]["compile"] + found["timings"]["detect"]
    return seconds, f"{seconds:.2f} ({reading:.2f})"


def best_of_several(name, root):
    runs = [to_the_bound(name, root)]
    while len(runs) < REPEATS and runs[0][0] < QUICK:
        runs.append(to_the_bound(name, root))
    return min(runs)


def main():
    rows, ratios = [], []
    with tempfile.TemporaryDirectory() as folder:
        check_out(folder)
        for name in NAMES.split():
            (then, first), (now, second) = (best_of_several(name, root) for root in (folder, ROOT))
            ratios.append(then / now)
            rows.append([name, first, second, f"{ratios[-1]:.2f}"])
            print(rows[-1], file=sys.stderr)
    header = "instance", f"release {RELEASE}, s", "now, s", "ratio"
    publish("release", table(header, rows) + mean_of(ratios))


if __name__ == "__main__":
    main()
