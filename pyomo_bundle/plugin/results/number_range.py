"""Name the two numbers of a model that lie farthest apart, whatever units are chosen."""

from collections.abc import Callable, Iterator

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.plugin.reading.compile import CompiledModel
from pyomo_bundle.structure.matrices import reduce_rows
from pyomo_bundle.structure.rewrites.units import Units

WIDE = 1e6  # a narrower range explains nothing


def widest_range(compiled: CompiledModel) -> str:
    ratio, low, high = 0.0, "", ""
    for sizes, describe in _comparable_numbers(compiled):
        places = np.flatnonzero((sizes > 0) & (sizes < np.inf))
        if len(places) and sizes[places].max() / sizes[places].min() > ratio:
            least, most = places[sizes[places].argmin()], places[sizes[places].argmax()]
            ratio, low, high = sizes[most] / sizes[least], describe(least), describe(most)
    if ratio < WIDE:
        return ""
    return (
        f"The model's numbers may be beyond what double precision can certify: they range from "
        f"{low} to {high}. Bring these closer together."
    )


def _comparable_numbers(compiled: CompiledModel) -> Iterator[tuple[Floats, Callable[[int], str]]]:
    """The costs, the coefficients of the worst row, and the limits, each after scaling."""
    problem, variables, constraints = compiled.problem, compiled.variables, compiled.constraints
    scaled, sign = Units.of(problem).apply(problem), compiled.sign
    yield (
        np.abs(scaled.cost),
        lambda j: f"the cost {sign * problem.cost[j]:g} of variable '{variables[j].name}'",
    )
    if problem.matrix.nnz:
        sizes, matrix = np.abs(scaled.matrix.data), problem.matrix
        largest, smallest = (reduce_rows(matrix, f, sizes, 1.0) for f in (np.maximum, np.minimum))
        row = int(np.argmax(largest / smallest))
        first, end = matrix.indptr[row : row + 2]
        yield (
            sizes[first:end],
            lambda k: (
                f"the coefficient {matrix.data[first + k]:g} of variable "
                f"'{variables[matrix.indices[first + k]].name}' in constraint "
                f"'{constraints[row].name}'"
            ),
        )
    given, sizes = (
        np.concatenate((p.row_lower, p.row_upper, p.lower, p.upper)) for p in (problem, scaled)
    )

    def limit(k: int) -> str:
        if k < 2 * len(constraints):
            name = constraints[k % len(constraints)].name
            return f"the right-hand side {given[k]:g} of constraint '{name}'"
        name = variables[(k - 2 * len(constraints)) % len(variables)].name
        return f"the bound {given[k]:g} of variable '{name}'"

    yield np.abs(sizes), limit
