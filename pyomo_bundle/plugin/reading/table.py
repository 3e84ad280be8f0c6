"""The terms of a model as arrays, before fixed variables and bounds are looked at."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.common.enums import ObjectiveSense
from scipy import sparse

from pyomo_bundle.arrays import Floats, Ints
from pyomo_bundle.plugin.reading import columns, data_checks
from pyomo_bundle.plugin.reading.convexity import NonlinearObjective
from pyomo_bundle.plugin.reading.terms import NonlinearTerm, Terms


@dataclass(frozen=True, eq=False)
class Table:
    """A row for each constraint, and a last one for the objective. Columns are by first use."""

    terms: sparse.csr_array  # as written: unsorted, with zeros, and a variable perhaps twice
    numbers: Floats  # for each row its constant, lower bound and upper bound
    variables: list[Any]
    nonlinear: NonlinearObjective | None

    @classmethod
    def of(cls, constraints: list[Any], objective: Any | None, terms: Terms) -> "Table":
        try:
            for constraint in constraints:
                terms.add_constraint(constraint)
            terms.add_objective(objective)
        except NonlinearTerm:
            culprit = data_checks.row_name(constraints, objective, len(terms.ends))
            raise ValueError(
                f"The bundle solver takes linear constraints only, but {culprit} is nonlinear. "
                "Linearise it, fix the variables that make it so, or use a nonlinear solver."
            ) from None
        nonlinear = None
        if terms.nonlinear:
            nonlinear = NonlinearObjective(objective, sign_of(objective), terms)
        variables, places = columns.number_variables(terms.variables)
        matrix = _matrix(np.array(terms.coefficients, float), places, [0, *terms.ends])
        numbers = np.array([terms.constants, terms.lower, terms.upper], float).T
        return cls(matrix, numbers, variables, nonlinear)

    def with_rows(self, constraints: list[Any]) -> "Table":
        fresh, last = Table.of(constraints, None, Terms()), len(self.numbers) - 1
        source = np.r_[:last, last + 1 : last + 1 + len(constraints), last]
        return replace(self.updated(fresh, source), nonlinear=self.nonlinear)

    def updated(self, fresh: "Table", source: Ints) -> "Table":
        """These rows of both tables, in which those of `fresh` come after ours."""
        column = columns.places_among(fresh.variables, self.variables)
        added = np.flatnonzero(column < 0)
        column[added] = len(self.variables) + np.arange(len(added))
        variables = self.variables + [fresh.variables[place] for place in added.tolist()]
        old, new = self.terms, fresh.terms
        rows = _matrix(
            np.append(old.data, new.data),
            np.append(old.indices, column[new.indices]),
            np.append(old.indptr, old.nnz + new.indptr[1:].astype(np.int64)),
        )[source]
        used, places = columns.by_first_use(rows.indices, len(variables))
        return Table(
            _matrix(rows.data, places, rows.indptr),
            np.vstack((self.numbers, fresh.numbers))[source],
            list(map(variables.__getitem__, rows.indices[used].tolist())),
            fresh.nonlinear,
        )


def sign_of(objective: Any | None) -> int:
    return -1 if objective is not None and objective.sense == ObjectiveSense.maximize else 1


def _matrix(values: Floats, places: Ints, starts: Any) -> sparse.csr_array:
    index_type = np.int32 if len(places) < 2**31 else np.int64
    shape = len(starts) - 1, int(places.max(initial=-1)) + 1
    return sparse.csr_array(
        (values, places.astype(index_type), np.array(starts, index_type)), shape
    )
