"""Rows and bounds in their usual spelling, which are matched whole: tokens take twice as long."""

import re
from collections.abc import Iterable

_NUMBER = r"\d{1,30}+(?:\.\d*+)?+(?:[eE][-+]?\d\d?+)?+(?![\d.])"  # always finite
_NAME = r"(?![iI][nN][fF])[A-Za-z_][\w!-),./;?@`{-~]*+"
_TERM = rf"\s*+(?:{_NUMBER}\s++)?+{_NAME}"
_LINE_END = r"[ \t]*+(?=\n|\Z)"

_PAIRS = rf"(?:\s++[-+]{_NUMBER}\s++{_NAME})++"  # each a signed number and a name
_SUM = rf"\s*+[-+]?{_TERM}(?:\s*+[-+]{_TERM})*+"

# Its groups are the label, the terms as pairs or else as a sum, the relation and the right side.
ROW = re.compile(
    rf"\s*+({_NAME}):(?:({_PAIRS})|({_SUM}))\s*+([<>]?=) *+([-+]?{_NUMBER}){_LINE_END}", re.ASCII
)
# Its groups are the lower bound, the variable, the relation and the other bound.
BOUND = re.compile(
    rf"\s*+(?:([-+]?{_NUMBER}) *+<= *+)?+({_NAME}) *+(<=|(?(1)<=|>=)) *+([-+]?{_NUMBER})"
    + _LINE_END,
    re.ASCII,
)
_PARTS = re.compile(r"\s*+([-+]?)\s*+(\d\S*+|)\s*+([^-+\s]++)", re.ASCII)


def terms(pairs: str | None, text: str) -> tuple[Iterable[float], list[str]]:
    """The coefficients and names of a ROW."""
    if pairs:
        words = pairs.split()
        return map(float, words[::2]), words[1::2]
    parts = _PARTS.findall(text)
    return [float(sign + (number or "1")) for sign, number, _ in parts], [p[2] for p in parts]
