"""Read the LP format, in the dialects of CPLEX, Gurobi, SCIP, GLPK, Pyomo, PuLP and JuMP."""

import math
import re
from collections import defaultdict

import numpy as np

from pyomo_bundle.cli.formats import contents, lp_plain
from pyomo_bundle.cli.formats.contents import Contents, OrderedSet, matrix_of
from pyomo_bundle.cli.formats.lp_sections import Section, sections
from pyomo_bundle.cli.formats.lp_tokens import END, Tokens, is_label
from pyomo_bundle.cli.formats.sets import read_lp_sets
from pyomo_bundle.cli.formats.text import INFINITE, Fault, finite, limit
from pyomo_bundle.structure.problem import Problem

_REFUSED = {
    "semi": contents.SEMI_CONTINUOUS,
    "unsupported": "this section is not supported. State it with linear constraints",
}
# Gurobi puts spaces around its operators, and allows them within names, as in buy-coal.
_BY_GUROBI, _SPACED_NAME = (
    "LP format - for model browsing",
    re.compile(r"(?<!\S)[^\W\d]\S*[-+*^]\S*"),
)
_AS_LETTERS, _AS_OPERATORS = str.maketrans("-+*^", "－＋＊＾"), str.maketrans("－＋＊＾", "-+*^")
_GLPK_CONSTANT = re.compile(r"\\\* constant term = (\S+) \*\\")


def read_lp(text: str) -> Contents:
    model, is_gurobis = _Lp(), _BY_GUROBI in text[:1000]
    if is_gurobis:
        text = _SPACED_NAME.sub(lambda name: name[0].translate(_AS_LETTERS), text)
    for section in sections(text, model.columns):
        model.read(section)
    if (found := _GLPK_CONSTANT.search(text)) is not None:
        model.constant += finite(found[1], text.count("\n", 0, found.start()) + 1)
    read = model.contents()
    for names in (read.rows, read.columns) if is_gurobis else ():
        names[:] = (name.translate(_AS_OPERATORS) for name in names)
    return read


class _Lp:
    def __init__(self) -> None:
        self.columns: defaultdict[str, int] = defaultdict()
        self.columns.default_factory = self.columns.__len__  # a new name gets the next number
        self.constant, self._sign = 0.0, 1
        self._names: dict[str, None] = {}
        self._values: list[float] = []  # of the objective, and then of the rows
        self._places: list[int] = []
        self._ends: list[int] = []
        self._sides: list[tuple[float, float]] = []
        self._products: list[tuple[float, int, int]] = []
        self._sets: list[OrderedSet] = []
        self._bounds: tuple[dict[int, float], dict[int, float]] = {}, {}
        self._lists: dict[str, list[int]] = {"general": [], "binary": []}

    def read(self, section: Section) -> None:
        if section.kind == "sos":
            self._sets += read_lp_sets(section, lambda name, _: self.columns[name])
            return
        if plain := {"rows": self._plain_rows, "bounds": self._plain_bounds}.get(section.kind):
            end, body = plain(section.body), section.body
            section = section._replace(
                line=section.line + body.count("\n", 0, end), body=body[end:]
            )
        tokens = Tokens(section, self.columns)
        if "imize" in section.kind:
            self._sign = 1 if section.kind == "minimize" else -1
            self._read_objective(tokens)
        while tokens.peek() != END:
            if section.kind in _REFUSED:
                raise Fault(section.line, _REFUSED[section.kind])
            if section.kind == "bounds":
                self._read_bound(tokens)
            elif section.kind in self._lists:
                self._lists[section.kind].append(tokens.column())
            else:
                self._read_row(tokens)

    def contents(self) -> Contents:
        size, rows = len(self.columns), np.repeat(range(len(self._ends)), np.diff([0, *self._ends]))
        matrix = matrix_of(self._values, rows, self._places, (len(self._ends), size))
        lower, upper, integer = np.zeros(size), np.full(size, np.inf), np.zeros(size, bool)
        for bounds, given in zip((lower, upper), self._bounds, strict=True):
            bounds[list(given)] = list(given.values())
        binary = self._lists["binary"]
        lower[binary], upper[binary] = np.maximum(lower[binary], 0), np.minimum(upper[binary], 1)
        integer[binary + self._lists["general"]] = True
        cost, sides = self._sign * matrix[[0]].toarray().ravel(), np.reshape(self._sides, (-1, 2)).T
        offset = self._sign * self.constant
        problem = Problem(cost, offset, matrix[1:], sides[0], sides[1], lower, upper, integer)
        return Contents(
            problem, self._sign, [*self._names], [*self.columns], self._products, self._sets
        )

    def _plain_rows(self, body: str) -> int:
        """Read as far as the rows are plain and sound, and say where that ends."""
        columns, end = self.columns, 0
        while found := lp_plain.ROW.match(body, end):
            name, pairs, terms, relation, word = found.groups()
            if name in self._names or abs(side := float(word)) >= INFINITE:
                break
            values, names = lp_plain.terms(pairs, terms)
            self._values += values
            self._places += map(columns.__getitem__, names)
            self._names[name], end = None, found.end()
            lower = -math.inf if relation == "<=" else side
            self._sides.append((lower, math.inf if relation == ">=" else side))
            self._ends.append(len(self._values))
        return end

    def _plain_bounds(self, body: str) -> int:
        columns, (lower, upper), end = self.columns, self._bounds, 0
        while found := lp_plain.BOUND.match(body, end):
            left, name, relation, word = found.groups()
            if max(abs(side := float(word)), abs(least := float(left or 0))) >= INFINITE:
                break
            column, end = columns[name], found.end()
            (upper if relation == "<=" else lower)[column] = side
            if left:
                lower[column] = least
        return end

    def _read_objective(self, tokens: Tokens) -> None:
        if tokens.body.lower().split(maxsplit=1)[:1] == ["multi-objectives"]:
            raise tokens.fault(contents.SEVERAL_OBJECTIVES)
        if is_label(tokens.peek()):
            tokens.take()
        self.constant = tokens.sum(self._values, self._places, self._products)
        self._ends.append(len(self._values))
        if tokens.peek() != END:
            raise tokens.fault("the objective has to end here. Is 'Subject To' missing?")

    def _read_row(self, tokens: Tokens) -> None:
        name = f"HiGHS_R{len(self._names)}"  # stored .dec files call a row without a label so
        if is_label(tokens.peek()):
            name = tokens.take()[:-1].rstrip()
        while name in self._names:  # as for rows that were named in a loop
            name += f"#{len(self._names) + 1}"
        sides, start = [-math.inf, math.inf], len(self._values)
        if (left := tokens.leading_side()) is not None:
            self._limit(sides, -tokens.relation(), left, tokens)
        constant = tokens.sum(self._values, self._places)
        if left is None or tokens.has_relation():
            relation = tokens.relation()
            if left is not None and (relation == 0 or math.isfinite(sides[relation > 0])):
                raise tokens.fault("a two-sided row needs two '<=' or two '>='")
            self._limit(sides, relation, tokens.side(), tokens)
            tokens.end_row()
        elif len(self._values) == start:
            tokens.end_row()
        self._names[name] = None
        self._sides.append((sides[0] - constant, sides[1] - constant))
        self._ends.append(len(self._values))

    def _read_bound(self, tokens: Tokens) -> None:
        sides, given = [-math.inf, math.inf], []
        if (left := tokens.leading_side()) is not None:
            given.append(relation := -tokens.relation())
            self._limit(sides, relation, left, tokens)
        column = tokens.column()
        if left is None and tokens.peek().lower() == "free":
            tokens.take()
            given.append(-1)  # COIN-OR writes an upper bound first, and means it to stay
        elif left is None or tokens.has_relation():
            given.append(relation := tokens.relation())
            if len(given) > 1 and given[0] * relation >= 0:
                raise tokens.fault("a two-sided bound needs two '<=' or two '>='")
            self._limit(sides, relation, tokens.side(), tokens)
        if min(given) <= 0:
            self._bounds[0][column] = sides[0]
        if max(given) >= 0:
            self._bounds[1][column] = sides[1]

    @staticmethod
    def _limit(sides: list[float], relation: int, value: float, tokens: Tokens) -> None:
        """The relation is 1 for an upper limit, -1 for a lower one, and 0 for both."""
        if relation <= 0:
            sides[0] = limit(value)
        if relation >= 0:
            sides[1] = limit(value)
        if sides[0] == math.inf or sides[1] == -math.inf:
            raise tokens.fault(f"no value meets a limit of {value:g}, which counts as infinite")
