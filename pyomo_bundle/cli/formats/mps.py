"""Read MPS, in free or fixed format."""

import contextlib
import logging
import math
import re

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.cli.formats import contents
from pyomo_bundle.cli.formats.cards import Section, Split, fixed_fields, pairs, sections
from pyomo_bundle.cli.formats.contents import Contents, matrix_of
from pyomo_bundle.cli.formats.sets import read_mps_sets
from pyomo_bundle.cli.formats.text import INFINITE, Fault, finite, limit, number
from pyomo_bundle.structure.problem import Problem

logger = logging.getLogger("pyomo_bundle")

_REFUSED = {
    **dict.fromkeys(("QCMATRIX", "CSECTION", "INDICATORS", "GENCONS"), contents.NONLINEAR_ROW),
    "PWLOBJ": "a piecewise-linear objective is not supported. State it with constraints",
    "SCENARIOS": "several scenarios in one MPS file are not supported. Write a file for each",
}
_ROWS, _PRODUCTS = ("ROWS", "LAZYCONS", "USERCUTS"), ("QUADOBJ", "QMATRIX", "QSECTION")
_KNOWN = {"NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "COLUMNS", "RHS", "RANGES", "BOUNDS"}
_KNOWN |= {*_ROWS, *_PRODUCTS, *_REFUSED, "SOS", "SETS"}
_SIGNS = {"MIN": 1, "MINIMIZE": 1, "MINIMISE": 1, "MAX": -1, "MAXIMIZE": -1, "MAXIMISE": -1}
_PULP_SENSE = re.compile(r"(?im)^\*\s*SENSE\s*:\s*MAX")
# Under that comment PuLP 4 negates the costs, and PuLP 3 does not. Only their exponents differ.
_PULP_4_NUMBER = re.compile(r"\.\d{12}e(?:\d+|-\d)(?!\d)")
_UNLISTED = "pyomo-bundle: line %d bounds the column '%s', which is not listed in COLUMNS."
_NEGATED = (
    "pyomo-bundle: the file has the comment *SENSE:Maximize and the numbers of PuLP 4, so its "
    "costs are taken as negated. To leave no doubt, write it with with_objsense=True."
)


def read_mps(text: str) -> "Mps":
    found = sections(text, _KNOWN)
    sign = -1 if _PULP_SENSE.search(text, 0, 1000) else 1
    try:
        model = Mps(found, str.split, sign)
    except Fault as fault:
        try:
            model = Mps(found, fixed_fields, sign)
        except Fault:
            raise fault from None
    if sign < 0 and _PULP_4_NUMBER.search(text):
        logger.warning(_NEGATED)
        values, rows, _ = model.entries
        values[rows == model.objective] *= -1
    return model


def sides_of(kinds: np.ndarray, side: Floats, width: Floats) -> tuple[Floats, Floats]:
    """The bounds of rows with these right-hand sides and ranges; NaN where there is no range."""
    is_equal = kinds == "E"
    reach = np.where(np.isnan(width), np.where(is_equal, 0.0, np.inf), np.abs(width))
    down = (kinds == "L") | (is_equal & (width < 0))
    with np.errstate(invalid="ignore"):
        lower, upper = np.where(down, side - reach, side), np.where(down, side, side + reach)
    return np.fmax(lower, -np.inf), np.fmin(upper, np.inf)


class Mps:
    """Rows and columns are numbered as in the file, with the objective and other free rows."""

    def __init__(self, found: list[Section], split: Split, sign: int) -> None:
        self._split, self.sign = split, sign
        self.rows: dict[str, int] = {}
        self.columns: dict[str, int] = {}
        self.set_names: dict[str, str] = {}  # of RHS, RANGES and BOUNDS
        self.products: list[tuple[float, int, int]] = []

        def named(*names: str) -> list[Section]:
            return [section for section in found if section.name in names]

        for section in named(*_REFUSED):
            for _ in section.cards():
                raise Fault(section.line, _REFUSED[section.name])
        for section in named("NAME"):
            for line, _ in section.cards():
                raise Fault(line, "this line is in no section. Section names are not indented")
        self.kinds = np.array([kind for part in named(*_ROWS) for kind in self._kinds(part)], "U1")
        self.objective = next(iter(np.flatnonzero(self.kinds == "N").tolist()), -1)
        for section in named("OBJSENSE", "OBJSENS", "OBJNAME"):
            self._read_objective(section)
        self._read_columns(named("COLUMNS"))
        self.side = self._row_values(named("RHS"), 0.0)
        self.width = self._row_values(named("RANGES"), np.nan)
        self._read_bounds(named("BOUNDS"))
        for section in named(*_PRODUCTS):
            self._read_products(section)
        self.sets = [
            s for part in named("SOS", "SETS") for s in read_mps_sets(part, split, self.columns)
        ]

    def contents(self) -> Contents:
        kept = np.flatnonzero(self.kinds != "N")
        matrix = matrix_of(*self.entries, (len(self.rows) + 1, len(self.columns)))
        cost = self.sign * matrix[[self.objective]].toarray().ravel()
        sides = sides_of(self.kinds[kept], self.side[kept], self.width[kept])
        domains = self.lower, self.upper, self.integer
        problem = Problem(cost, self.sign * self.constant, matrix[kept], *sides, *domains)
        rows = list(self.rows)
        return Contents(
            problem, self.sign, [rows[i] for i in kept], [*self.columns], self.products, self.sets
        )

    @property
    def constant(self) -> float:
        return -float(self.side[self.objective]) if self.objective >= 0 else 0.0

    def row(self, name: str, line: int) -> int:
        if name not in self.rows:
            raise Fault(line, f"row '{name}' is not listed in ROWS")
        return self.rows[name]

    def column(self, name: str, line: int) -> int:
        if name not in self.columns:
            raise Fault(line, f"column '{name}' is not listed in COLUMNS")
        return self.columns[name]

    def _kinds(self, section: Section) -> list[str]:
        kinds = []
        for line, words in section.cards(self._split):
            if words[0] == "N" and len(words) == 6 and words[2][0] != "$":
                raise Fault(line, contents.SEVERAL_OBJECTIVES)
            is_lazy = section.name == "LAZYCONS" and len(words) == 3 and words[2].isdigit()
            has_more = len(words) > 2 and words[2][0] != "$" and not is_lazy
            if len(words) < 2 or has_more or words[0].upper() not in ("N", "L", "G", "E"):
                raise Fault(line, "a row is given as N, L, G or E, and its name")
            if words[1] in self.rows:
                raise Fault(line, f"the name '{words[1]}' is given to two rows")
            self.rows[words[1]] = len(self.rows)
            kinds.append(words[0].upper())
        return kinds

    def _read_objective(self, section: Section) -> None:
        words = section.words + [word for _, words in section.cards(self._split) for word in words]
        if section.name != "OBJNAME":
            if len(words) != 1 or words[0].upper() not in _SIGNS:
                raise Fault(section.line, "OBJSENSE must be MIN or MAX")
            self.sign = _SIGNS[words[0].upper()]
        elif len(words) != 1 or self.kinds[self.row(words[0], section.line)] != "N":
            raise Fault(section.line, "OBJNAME must name one row of type N")
        else:
            self.objective = self.rows[words[0]]

    def _read_columns(self, found: list[Section]) -> None:
        """This loop is most of the reading time, so its words are converted afterwards."""
        columns, name, column, in_marker = self.columns, None, 0, False
        rows: list[str] = []
        values: list[str] = []
        owners: list[int] = []
        lines: list[int] = []
        marked: list[bool] = []
        for line, words in (card for section in found for card in section.cards(self._split)):
            if len(words) != 3 or words[2][-1] > "9" or words[2][-1] == "'":
                if (marker := _marker(words, line)) is not None:
                    in_marker = marker
                    continue
                words = self._without_comment(words, 1)
                if len(words) not in (3, 5):
                    raise Fault(line, "a column and one or two pairs of a row and a number are due")
            if words[0] != name:
                column = columns.setdefault(name := words[0], len(columns))
                marked += [in_marker] * (len(columns) - len(marked))
            rows.append(words[1])
            values.append(words[2])
            owners.append(column)
            lines.append(line)
            if len(words) == 5:
                rows.append(words[3])
                values.append(words[4])
                owners.append(column)
                lines.append(line)
        self.integer = np.array(marked, bool)
        self.entries = (
            _numbers(values, lines),
            self._row_numbers(rows, lines),
            np.array(owners, int),
        )
        key = self.entries[2] * len(self.rows) + self.entries[1]
        order = np.argsort(key, kind="stable")
        for entry in order[1:][np.diff(key[order]) == 0]:
            raise Fault(lines[entry], f"this column already has an entry in row '{rows[entry]}'")

    def _row_numbers(self, names: list[str], lines: list[int]) -> np.ndarray:
        try:
            return np.fromiter(map(self.rows.__getitem__, names), np.int64, len(names))
        except KeyError:
            return np.array(list(map(self.row, names, lines)))

    def _without_comment(self, words: list[str], first: int) -> list[str]:
        places = range(first, len(words))
        return words[
            : next((k for k in places if words[k][0] == "$" and words[k] not in self.rows), None)
        ]

    def _row_values(self, found: list[Section], default: float) -> Floats:
        given: dict[int, float] = {}
        for section in found:
            for line, words in section.cards(self._split):
                words = self._without_comment(words, 1)
                if len(words) % 2:
                    self._one_set(section, words.pop(0), line)
                for name, word in pairs(words, line):
                    row = self.row(name, line)
                    is_constant = row == self.objective
                    value = finite(word, line) if is_constant else limit(number(word, line))
                    if is_constant and section.name == "RANGES":
                        raise Fault(line, "the objective cannot have a range")
                    if given.setdefault(row, value) != value:
                        raise Fault(line, f"row '{name}' already has a value in {section.name}")
                    closed = ("E", "G" if value > 0 else "L")
                    if section.name == "RHS" and math.isinf(value) and self.kinds[row] in closed:
                        raise Fault(line, f"no value meets '{word}', which counts as infinite")
        values = np.full(len(self.rows), default)
        values[list(given)] = list(given.values())
        return values

    def _one_set(self, section: Section, name: str, line: int) -> None:
        if (first := self.set_names.setdefault(section.name, name)) != name:
            raise Fault(line, f"{section.name} has the sets '{first}' and '{name}'. Keep one")

    def _read_bounds(self, found: list[Section]) -> None:
        lower: dict[int, float] = {}
        upper: dict[int, float] = {}
        negative: dict[int, int] = {}
        integer = np.flatnonzero(self.integer).tolist()
        for section in found:
            for line, (kind, *words) in section.cards(self._split):
                column, value = self._bound(section, kind := kind.upper(), words, line)
                if kind in ("LO", "LI", "FX", "MI", "FR", "BV"):
                    lower[column] = (
                        0.0 if kind == "BV" else -math.inf if kind in ("MI", "FR") else value
                    )
                if kind in ("UP", "UI", "FX", "PL", "FR", "BV"):
                    upper[column] = (
                        1.0 if kind == "BV" else math.inf if kind in ("PL", "FR") else value
                    )
                if kind in ("LI", "UI", "BV"):
                    integer.append(column)
                if kind in ("UP", "UI") and value < 0:
                    negative[column] = line
                if lower.get(column) == math.inf or upper.get(column) == -math.inf:
                    raise Fault(
                        line, f"no value meets a bound beyond {INFINITE}, which is infinite"
                    )
        for column in sorted(negative.keys() - lower.keys()):
            lower[column] = -math.inf
            message = (
                "pyomo-bundle: line %d has a negative upper bound, so no lower one is assumed."
            )
            logger.warning(message, negative[column])
        self.integer = np.isin(np.arange(len(self.columns)), integer)
        # A column between integer markers is binary unless it has some bound.
        self.lower, self.upper = np.zeros(len(self.columns)), np.where(self.integer, 1.0, np.inf)
        self.lower[list(lower)], self.upper[list(lower)] = list(lower.values()), np.inf
        self.upper[list(upper)] = list(upper.values())

    def _bound(self, section: Section, kind: str, words: list[str], line: int) -> tuple[int, float]:
        if kind in ("SC", "SI"):
            raise Fault(line, contents.SEMI_CONTINUOUS)
        has_value = kind in ("LO", "UP", "FX", "LI", "UI")
        if not (has_value or kind in ("FR", "MI", "PL", "BV")):
            raise Fault(line, f"'{kind}' is no kind of bound")
        words = words[:3] if len(words) > 3 and words[3][0] == "$" else words
        if not has_value <= len(words) - 1 < 3:
            raise Fault(line, "a bound is given as its kind, a set, a column and a number")
        if len(words) == 3 or (len(words) == 2 and not has_value and words[1] in self.columns):
            self._one_set(section, words.pop(0), line)
        if len(words) == 2 and not has_value and words[0] not in self.columns:
            words.pop(0)
        if words[0] not in self.columns:  # OR-Tools leaves unused variables out of COLUMNS
            logger.warning(_UNLISTED, line, words[0])
        return self.columns.setdefault(words[0], len(self.columns)), limit(
            number(words[1], line)
        ) if has_value else 0.0

    def _read_products(self, section: Section) -> None:
        """The objective has half of xᵀQx. Only QMATRIX has to list both triangles of Q."""
        if (
            section.name == "QSECTION"
            and section.words
            and self.row(section.words[0], section.line) != self.objective
        ):
            raise Fault(section.line, contents.NONLINEAR_ROW)
        given: dict[tuple[int, int], tuple[float, int]] = {}
        for line, (first, *words) in section.cards(self._split):
            for second, word in pairs(words, line):
                place = self.column(first, line), self.column(second, line)
                if place in given:
                    raise Fault(line, f"the product of '{first}' and '{second}' is given twice")
                given[place] = finite(word, line), line
        for (i, j), (value, line) in given.items():
            mirror = given.get((j, i), (0.0 if section.name == "QMATRIX" else value, 0))[0]
            if not math.isclose(mirror, value, rel_tol=1e-9):
                raise Fault(line, f"{section.name} is not symmetric in this entry")
            self.products.append((value / 2 if (j, i) in given else value, i, j))


def _marker(words: list[str], line: int) -> bool | None:
    """Whether integers begin here; None if the line is no marker."""
    if len(words) < 3 or words[-2].strip("'\"").upper() != "MARKER":
        return None
    if (kind := words[-1].strip("'\"").upper()) in ("SOSORG", "SOSEND"):
        raise Fault(
            line, "special ordered sets between markers are not supported. Use a section SOS"
        )
    return {"INTORG": True, "INTEND": False}.get(kind)


def _numbers(words: list[str], lines: list[int]) -> Floats:
    with contextlib.suppress(ValueError):
        values = np.fromiter(map(float, words), float, len(words))
        if np.isfinite(values).all():
            return values
    return np.array(list(map(finite, words, lines)))
