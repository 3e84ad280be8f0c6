"""The words of an LP file's section, and the sums and numbers that they form."""

import math
import re

from pyomo_bundle.cli.formats import contents
from pyomo_bundle.cli.formats.lp_sections import Section
from pyomo_bundle.cli.formats.text import Fault

END = "\\"  # which begins a comment, and so is no word of the text
_LETTER = r"[^-+*^<>=:\[\]\s]"
_KINDS = (
    r"\n|->|[-+]",
    r"(?<!\S)[^\s:<>=]++[ \t]*+:",  # a label
    r"(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?",
    rf"(?!\.){_LETTER}++(?:\[[^\]\s]*+\]{_LETTER}*+)*+",  # a name, perhaps with indices in brackets
    r"[<>]=?|=[<>=]?",
    r"\](?:\s*+/\s*+2(?:\.0*)?(?![\d.]))?|\S",
)
_TOKEN = re.compile("|".join(_KINDS), re.ASCII)
_RELATIONS = {"<": 1, "<=": 1, "=<": 1, ">": -1, ">=": -1, "=>": -1, "=": 0, "==": 0}
_DIGITS, _SYMBOLS = frozenset("0123456789."), frozenset("-+*^<>=:[]\n" + END)
_INFINITY = "inf", "infinity"


def is_label(token: str) -> bool:
    return token[-1] == ":" and len(token) > 1


class Tokens:
    def __init__(self, section: Section, columns: dict[str, int]) -> None:
        self.body, self._line, self._columns = section.body, section.line, columns
        self._tokens, self._place = [*_TOKEN.findall(section.body), END], 0

    def peek(self) -> str:
        while self._tokens[self._place] == "\n":
            self._place += 1
        return self._tokens[self._place]

    def take(self) -> str:
        token = self.peek()
        self._place += token != END
        return token

    def fault(self, cause: str) -> Fault:
        """At the present token, or at the end of the line that has just been read."""
        read = "".join(self._tokens[: self._place])
        read = read.rstrip() if self._tokens[self._place] == END else read
        return Fault(self._line + read.count("\n"), cause)

    def column(self) -> int:
        token = self.peek()
        if token[0] in _SYMBOLS or token[0] in _DIGITS or is_label(token):
            raise self._unexpected("a variable")
        self._place += 1
        return self._columns.setdefault(token, len(self._columns))

    def has_relation(self) -> bool:
        return self.peek() in _RELATIONS

    def relation(self) -> int:
        if not self.has_relation():
            raise self._unexpected("'<=', '>=' or '='")
        return _RELATIONS[self.take()]

    def side(self) -> float:
        if (value := self._signed_number()) is None:
            raise self._unexpected("a number")
        return value

    def leading_side(self) -> float | None:
        """The number of `3 <= ...`, if that is what follows."""
        start, is_name = self._place, self.peek() in self._columns
        if not is_name and (value := self._signed_number()) is not None and self.has_relation():
            return value
        self._place = start
        return None

    def end_row(self) -> None:
        token = self._tokens[self._place]
        if token == "->":
            raise self.fault(f"this is an indicator constraint, and {contents.NONLINEAR_ROW}")
        if token not in ("\n", END) and not is_label(token):
            raise self.fault("only a number may stand on the right. Move the rest to the left")

    def sum(
        self,
        values: list[float],
        places: list[int],
        products: list[tuple[float, int, int]] | None = None,
    ) -> float:
        """Append the terms, and return the constant. This loop is most of the reading time."""
        tokens, columns, place = self._tokens, self._columns, self._place
        constant, factor, has_number, needs_sign, is_open = 0.0, 1.0, False, False, False
        while True:
            token = tokens[place]
            place += 1
            if token == "+" or token == "-":
                if has_number:
                    constant, factor, has_number = constant + factor, 1.0, False
                factor, needs_sign, is_open = factor if token == "+" else -factor, False, True
            elif token == "\n":
                pass
            elif needs_sign or token[-1] == ":":
                break
            elif token in columns or not (token[0] in _DIGITS or token[0] in _SYMBOLS):
                values.append(factor)
                places.append(columns.setdefault(token, len(columns)))
                factor, has_number, needs_sign, is_open = 1.0, False, True, False
            elif token[0] in _DIGITS and token != "." and not has_number:
                factor, has_number, is_open = factor * float(token), True, False
                if factor - factor:
                    self._place = place - 1
                    raise self.fault(f"'{token}' is too large for a coefficient")
            elif token == "[" and not has_number:
                self._place = place
                if products is None:
                    raise self.fault(f"this row is quadratic, and {contents.NONLINEAR_ROW}")
                products += self._products(factor)
                place, factor, needs_sign, is_open = self._place, 1.0, True, False
            elif token == "*" and has_number and not is_open:
                is_open = True
            else:
                break
        self._place = place - 1
        if is_open:
            raise self._unexpected("a term")
        if token in ("*", "^"):
            raise self.fault("a product has to stand in the objective, within '[' and '] / 2'")
        if not (token in _RELATIONS or token == END or is_label(token)):
            raise self._unexpected("'+', '-' or a relation")
        return constant + factor * has_number

    def _products(self, sign: float) -> list[tuple[float, int, int]]:
        products: list[tuple[float, int, int]] = []
        while self.peek()[0] != "]":
            if products and self.peek() not in ("+", "-"):
                raise self._unexpected("'+', '-' or ']'")
            factor = self._sign()
            if self.peek()[0] in _DIGITS:
                factor *= self.side()
            first, operator = self.column(), self.take()
            if operator != "*" and (operator, self.take()) != ("^", "2"):
                raise self.fault("each term within '[' and ']' is 'x ^ 2' or 'x * y'")
            products.append((sign * factor / 2, first, self.column() if operator == "*" else first))
        if self.take() == "]":
            raise self.fault("']' has to be followed by '/ 2' in the objective")
        return products

    def _sign(self) -> float:
        sign = 1.0
        while self.peek() in ("+", "-"):
            sign = sign if self.take() == "+" else -sign
        return sign

    def _signed_number(self) -> float | None:
        sign, token = self._sign(), self.peek()
        if token.lower() in _INFINITY:
            self._place += 1
            return sign * math.inf
        if token[0] not in _DIGITS or token == "." or token[-1] == ":":
            return None
        self._place += 1
        return sign * float(token)

    def _unexpected(self, wanted: str) -> Fault:
        token = self.peek()
        found = "the section ends" if token == END else f"there is '{token[:40]}'"
        return self.fault(f"{wanted} is expected where {found}")
