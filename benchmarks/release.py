"""The time to a Lagrangian bound, beside that of the first release. It needs the git history.

python -m benchmarks.release
"""

import io
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from benchmarks.instances import LAGRANGIAN
from benchmarks.runs import ROOT, first_within, mean_of, publish, run, table

RELEASE, TOLERANCE = "30db0da", 1e-4
NAMES = "rts_gmlc/2020-01-27 ca G57 X12429A d10200 d20400 e20400 T200x100_3_1"


def check_out(folder):
    """The release's package, with today's benchmarks and examples."""
    archive = subprocess.check_output(["git", "archive", RELEASE, "pyomo_bundle"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    for name in "benchmarks", "examples":
        Path(folder, name).symlink_to(ROOT / name)


def to_the_bound(name, root):
    """The seconds, and their cell with the part that went into reading and detection."""
    found = run(name, "bundle", root=root, rehearse=True, target="bound", dual_tol=TOLERANCE / 10)
    seconds = first_within(found["history"], LAGRANGIAN[name], TOLERANCE)[0]
    reading = found["timings"]["compile"] + found["timings"]["detect"]
    return seconds, f"{seconds:.2f} ({reading:.2f})"


def main():
    rows, ratios = [], []
    with tempfile.TemporaryDirectory() as folder:
        check_out(folder)
        for name in NAMES.split():
            (then, first), (now, second) = (to_the_bound(name, root) for root in (folder, ROOT))
            ratios.append(then / now)
            rows.append([name, first, second, f"{ratios[-1]:.2f}"])
            print(rows[-1], file=sys.stderr)
    header = "instance", f"release {RELEASE}, s", "now, s", "ratio"
    publish("release", table(header, rows) + mean_of(ratios))


if __name__ == "__main__":
    main()
