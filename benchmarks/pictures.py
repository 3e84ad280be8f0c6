"""The first tutorial's pictures.

python -m benchmarks.pictures
"""

import pyomo.environ as pyo

from benchmarks.instances import load
from benchmarks.runs import ROOT
from examples import unit_commitment
from pyomo_bundle import detect

if __name__ == "__main__":
    ax = detect(unit_commitment.build(unit_commitment.generate(5, 6)))[0].plot()
    ax.figure.set_size_inches(6.4, 3.8)
    ax.figure.savefig(ROOT / "docs" / "matrix.png", dpi=90)
    results = pyo.SolverFactory("bundle").solve(load("d20400"), time_limit=10)
    results.bundle.plot().figure.savefig(ROOT / "docs" / "progress.png", dpi=90)
