"""What scaling and submodels are worth: the experiment of Helmberg and Pichler, section 5.

python -m benchmarks.method [scaling] [profiles]
"""

import itertools
import math
import sys

import numpy as np
import pyomo.environ as pyo

from benchmarks.instances import LAGRANGIAN, load
from benchmarks.runs import ROOT, mean_of, publish, table
from examples import truck_scheduling

ASSIGNMENT = "d05100", "d10100", "d10200", "d20200", "d20400", "e10200", "e20400"
MAX_CALLS = 20_000
TRUCK_SEEDS, TRUCK_SIZE, TRUCK_SECONDS = range(6), {"products": 30, "trucks": 2, "periods": 30}, 12
MODELS = {
    "summodel, b = 2": (0, 2),
    "summodel, b = 50": (0, 50),
    "m = 5, b = 2": (5, 2),
    "m = 20, b = 10": (20, 10),
    "auto": ("auto", "auto"),
}
HISTORIES = 0, 10, 50


def effort(model, reference, tolerance, **options):
    """Seconds and calls to within the tolerance; infinite if a limit came first."""

    def close(record):
        return record.bound >= reference - tolerance * abs(reference)

    results = pyo.SolverFactory("bundle").solve(
        model, target="bound", start="zero", callback=close, **options
    )
    last = results.bundle.history[-1]
    return (last.seconds, last.oracle_calls) if close(last) else (math.inf, math.inf)


def converged(model):
    return pyo.SolverFactory("bundle").solve(model, target="bound").bundle.lagrangian_bound


def scaling():
    rows, ratios = [], []
    for name in ASSIGNMENT:
        model = load(name)
        reference = LAGRANGIAN.get(name) or converged(model)
        options = {"max_submodels": 0, "bundle_size": 2, "max_iterations": MAX_CALLS}
        calls = [
            min(effort(model, reference, 1e-4, scaling=kind, **options)[1], MAX_CALLS)
            for kind in ("none", "diagonal")
        ]
        ratios.append(calls[0] / calls[1])
        rows.append([name, *calls, f"{ratios[-1]:.2f}"])
        print(rows[-1], file=sys.stderr)
    header = "instance", "calls without scaling", "with", "ratio"
    publish(
        "scaling",
        table(header, rows) + mean_of(ratios),
    )


def profiles():
    variants = list(itertools.product(MODELS, HISTORIES))
    found = np.zeros((len(TRUCK_SEEDS), len(variants), 2))
    for seed in TRUCK_SEEDS:
        model = truck_scheduling.build(truck_scheduling.generate(**TRUCK_SIZE, seed=seed))
        reference = converged(model)
        for column, (label, history) in enumerate(variants):
            options = dict(zip(("max_submodels", "bundle_size"), MODELS[label], strict=True))
            options |= {"scaling_history": history} if history else {"scaling": "none"}
            found[seed, column] = effort(
                model, reference, 1e-3, time_limit=TRUCK_SECONDS, **options
            )
    _draw(found, variants)
    medians = np.median(found, axis=0).reshape(len(MODELS), len(HISTORIES), 2)
    rows = [
        [
            label,
            *(
                f"{calls:.0f} in {seconds:.2f} s" if calls < math.inf else "limit"
                for seconds, calls in row
            ),
        ]
        for label, row in zip(MODELS, medians, strict=True)
    ]
    publish("profiles", table(["model", *(f"p = {p}" for p in HISTORIES)], rows))


def _draw(found, variants):
    """Dolan and Moré's profiles: how often each variant is within a factor of the best."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4), layout="constrained")
    ratios, factors = found / found.min(axis=1, keepdims=True), np.geomspace(1, 100, 400)
    for measure, axes in enumerate(figure.subplots(1, 2, sharey=True)):
        for column, (label, history) in enumerate(variants):
            share = (ratios[:, column, measure, None] <= factors).mean(axis=0)
            style = f"C{list(MODELS).index(label)}{(':', '--', '-')[HISTORIES.index(history)]}"
            axes.semilogx(
                factors, share + 0.002 * (column - 7), style, label=f"{label}, p = {history}"
            )
        axes.set_xlabel(f"factor of the least {('time', 'oracle calls')[measure]}")
    figure.axes[0].set_ylabel("share of the instances")
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside right center", fontsize=8
    )
    figure.savefig(ROOT / "docs" / "profiles.png", dpi=90)


SECTIONS = {"scaling": scaling, "profiles": profiles}

if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
