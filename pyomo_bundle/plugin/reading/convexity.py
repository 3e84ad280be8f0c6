"""Prove the nonlinear terms of an objective convex on their variables' bounds, or refuse them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Floats
from pyomo_bundle.plugin.reading.nonlinear import Atom, Form, FormReader, Linear, Unknown
from pyomo_bundle.plugin.reading.terms import Terms
from pyomo_bundle.structure.convex import quadratic
from pyomo_bundle.structure.convex.costs import ConvexCosts, Shape

KNOWN = (
    "squares, other powers, abs, exp, log and x*log(x) of linear expressions, "
    "fractions such as x/(c - x), and convex quadratics"
)


class NonlinearObjective:
    """Reading it adds the terms' linear parts, and their variables, to the last row of `terms`."""

    def __init__(self, objective: Any, sign: int, terms: Terms) -> None:
        self._objective, self._sign = objective, sign
        self._forms: list[tuple[Any, Form]] = []
        reader, read = FormReader(), []
        for expression, factor in terms.nonlinear:
            try:
                form = Form().add(reader.walk_expression(expression), factor)
            except Unknown:
                raise self._refusal(expression, f"The terms it knows are {KNOWN}.") from None
            read.append((expression, form))
        # A square that is added stays as it is, unless it must make up for another product.
        mixed = any(
            sign * weight < 0 or left != right
            for _, form in read
            for weight, left, right in form.products
        ) or any(sign * a.coefficient < 0 for _, form in read for a in form.atoms if a.is_square)
        for expression, form in read:
            form = form.with_squares_expanded() if mixed else form
            terms.constants[-1] += form.constant
            terms.coefficients.extend(form.linear.values())
            terms.variables.extend(map(reader.variables.__getitem__, form.linear))
            self._forms.append((expression, Form().add(form, sign)))
        terms.coefficients.extend([0.0] * len(reader.variables))
        terms.variables.extend(reader.variables.values())
        terms.ends[-1] = len(terms.variables)

    def costs(self, variables: Sequence[Any], lower: Floats, upper: Floats) -> ConvexCosts | None:
        self._variables, self._bounds = variables, (lower, upper)
        self._column = {id(variable): place for place, variable in enumerate(variables)}
        atoms = [self._proven(term, atom) for term, form in self._forms for atom in form.atoms]
        return self._assembled([*atoms, *self._squares()])

    def _proven(self, term: Any, atom: Atom) -> Atom:
        """In the orientation that ConvexCosts expects."""
        numbers = atom.coefficient, atom.shift, atom.power, *atom.linear.values()
        if not all(map(math.isfinite, numbers)):
            raise self._refusal(term, "It holds NaN or infinity; check its data.")
        (least, most), power = self._range(atom.linear, atom.shift), atom.power
        noise = 1e-12 * abs(atom.shift)
        symmetric = atom.absolute or power % 2 == 0
        if (
            atom.shape is Shape.POWER
            and least < 0
            and most <= noise
            and (symmetric or power % 1 == 0)
        ):
            mirrored = {key: -entry for key, entry in atom.linear.items()}
            coefficient = atom.coefficient * (1 if symmetric else -1)
            atom = replace(atom, linear=mirrored, shift=-atom.shift, coefficient=coefficient)
            least, most = -most, -least
        anywhere = atom.shape is Shape.EXP or (
            atom.shape is Shape.POWER and symmetric and power >= 1
        )
        if not anywhere and least < -noise:
            raise self._refusal(
                term,
                f"Its argument ranges from {least:g} to {most:g}. Bound its variables so that this "
                "cannot change sign or leave the function's domain.",
            )
        concave = atom.shape is Shape.LOG or (atom.shape is Shape.POWER and 0 < power < 1)
        if (atom.coefficient > 0) == concave and least < most:
            raise self._refusal(term, "It curves the other way; model it with a Piecewise.")
        if most <= 0 and (atom.shape is not Shape.EXP and not anywhere):
            raise self._refusal(term, "Its bounds keep its argument at 0, where it has no slope.")
        return atom

    def _squares(self) -> list[Atom]:
        products = [product for _, form in self._forms for product in form.products]
        if not products:
            return []
        weights, left, right = zip(*products, strict=True)
        weighted = sparse.diags_array(np.array(weights)) @ self._matrix(right)
        matrix = sparse.csr_array(self._matrix(left).T @ weighted)
        subject = f"The quadratic part of objective '{self._objective.name}'"
        if not np.isfinite(matrix.data).all():
            raise ValueError(f"{subject} holds NaN or infinity. Check its data.")
        try:
            found, forms = quadratic.squares(matrix)
        except quadratic.NotConvex as error:
            names = " and ".join(f"'{self._variables[column].name}'" for column in error.columns)
            raise ValueError(
                f"{subject} is not {self._wanted} in {names}. Linearise these products, fix a "
                "variable in each, or use a nonlinear solver."
            ) from None
        except quadratic.TooLarge as error:
            raise ValueError(
                f"{subject} ties {len(error.columns):,} variables together, such as "
                f"'{self._variables[error.columns[0]].name}'. Write it as a sum of squares."
            ) from None
        ids = np.array([id(variable) for variable in self._variables])[forms.indices].tolist()
        entries, starts = forms.data.tolist(), forms.indptr.tolist()
        return [
            Atom(Shape.POWER, dict(zip(ids[a:b], entries[a:b], strict=True)), 0.0, 2.0, weight)
            for weight, a, b in zip(found.tolist(), starts, starts[1:], strict=False)
        ]

    def _assembled(self, atoms: list[Atom]) -> ConvexCosts | None:
        """The atoms of one variable share a carrier."""
        carriers: dict[int, list[Atom]] = {}
        for place, atom in enumerate(atoms):
            key = next(iter(atom.linear)) if len(atom.linear) == 1 else -place - 1
            carriers.setdefault(key, []).append(atom)
        if not carriers:
            return None
        forms = [group[0].linear if key < 0 else {key: 1.0} for key, group in carriers.items()]
        atoms = [atom for group in carriers.values() for atom in group]
        scale = [next(iter(a.linear.values())) if len(a.linear) == 1 else 1.0 for a in atoms]
        lower, upper = np.array([self._range(form, 0.0) for form in forms]).T
        return ConvexCosts(
            self._matrix(forms),
            lower,
            upper,
            starts=np.cumsum([0, *map(len, carriers.values())]),
            shape=np.array([atom.shape for atom in atoms]),
            coefficient=np.array([atom.coefficient for atom in atoms], float),
            power=np.array([atom.power for atom in atoms], float),
            scale=np.array(scale),
            shift=np.array([atom.shift for atom in atoms], float),
        )

    def _matrix(self, forms: Sequence[Linear]) -> sparse.csr_array:
        columns = [self._column[key] for form in forms for key in form]
        entries = [entry for form in forms for entry in form.values()]
        starts = np.cumsum([0, *map(len, forms)])
        matrix = sparse.csr_array((entries, columns, starts), (len(forms), len(self._column)))
        matrix.sort_indices()
        return matrix

    def _range(self, linear: Linear, shift: float) -> tuple[float, float]:
        ends = [
            sorted(entry * float(side[self._column[key]]) for side in self._bounds)
            for key, entry in linear.items()
        ]
        return shift + sum(end[0] for end in ends), shift + sum(end[1] for end in ends)

    @property
    def _wanted(self) -> str:
        return "convex" if self._sign > 0 else "concave"

    def _refusal(self, term: Any, why: str) -> ValueError:
        return ValueError(
            f"The bundle solver cannot prove the term {term!s:.120} of objective "
            f"'{self._objective.name}' {self._wanted}. {why}"
        )
