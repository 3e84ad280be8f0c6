"""A record of progress."""

from typing import NamedTuple

from pyomo_bundle.pickled import pickled


@pickled
class Record(NamedTuple):
    """The state of a solve at one moment."""

    seconds: float
    oracle_calls: int
    bound: float  # -inf until there is one
    incumbent: float | None
