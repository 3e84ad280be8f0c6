"""Read an LP, MPS or SMPS file, packed or not, into a Pyomo model."""

from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import SOSConstraint

from pyomo_bundle.cli.formats.contents import Contents
from pyomo_bundle.cli.formats.lp import read_lp
from pyomo_bundle.cli.formats.mps import read_mps
from pyomo_bundle.cli.formats.smps import CORE, read_smps
from pyomo_bundle.cli.formats.text import suffix_of, text_of
from pyomo_bundle.plugin.annotations.annotation import decompose
from pyomo_bundle.plugin.array_model import as_model


def read_model(path: Path) -> Any:
    """Its `rows` and `x` are indexed by the names in the file."""
    with PauseGC():
        found = read_contents(path)
        model = as_model(found.problem, found.rows, found.columns, found.sign)
        model.name, model.is_from_file = path.name, True
        if found.products:
            x = list(model.x.values())
            model.objective.expr += sum(value * x[i] * x[j] for value, i, j in found.products)
        if found.sets:
            _add_sets(model, found)
        if found.scenario is not None and found.scenario.max(initial=0) > 0:
            _annotate_scenarios(model, found.scenario, found)
    return model


def read_contents(path: Path) -> Contents:
    suffix = suffix_of(path)
    if suffix in (".smps", *CORE):
        found = read_smps(path)
    elif suffix in (".lp", ".mps"):
        with text_of(path) as text:
            found = read_lp(text) if suffix == ".lp" else read_mps(text).contents()
    else:
        raise ValueError(
            f"The name of '{path}' must end in .lp, .mps, .smps or .cor, perhaps followed by "
            ".gz, .bz2 or .xz."
        )
    if not found.columns:
        raise ValueError(f"'{path}' holds no variables.")
    return found


def _add_sets(model: Any, found: Contents) -> None:
    x = list(model.x.values())

    def members(_: Any, number: int) -> tuple[list[Any], list[int]]:
        weights = levels[number].weights
        return [x[j] for j in sorted(weights, key=weights.__getitem__)], [*range(len(weights))]

    levels = {number: each for number, each in enumerate(found.sets, 1) if each.weights}
    for level in 1, 2:
        numbers = [number for number, each in levels.items() if each.level == level]
        model.add_component(f"S{level}", SOSConstraint(numbers, rule=members, sos=level))


def _annotate_scenarios(model: Any, scenario: np.ndarray, found: Contents) -> None:
    rows, x = list(model.rows.values()), list(model.x.values())
    starts = np.searchsorted(scenario, np.arange(scenario.max() + 2)).tolist()
    blocks = [rows[start:end] for start, end in pairwise(starts)]
    decompose(model, blocks=blocks, linking=x[: found.num_linking] or None)
