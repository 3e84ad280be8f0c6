"""Check options that are meant for HiGHS against HiGHS itself, which would ignore bad ones."""

import logging
import math
import re
from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np

from pyomo_bundle.control.settings import OBJECTIVE_OPTIONS
from pyomo_bundle.silent_highs import SilentHighs
from pyomo_bundle.structure.problem import Problem

logger = logging.getLogger("pyomo_bundle")

# HiGHS gets the model in units of our choice, with every number as it is, so these are done with.
_RESCALING = frozenset(
    {
        "user_objective_scale",
        "user_cost_scale",
        "user_bound_scale",
        "small_matrix_value",
        "large_matrix_value",
        "infinite_cost",
        "infinite_bound",
    }
)
# HiGHS would read or write these for a rescaled model, in any of many runs. We write the solution.
_FILES = re.compile("_file$|^write_|_report_sparse$")
_OUR_FILES = "solution_file", "write_solution_to_file"
# Loosening one of these would make HiGHS's MIP bounds, which are trusted, wrong.
_TOLERANCES = re.compile("_tolerance$")


def names() -> list[str]:
    return [name for name in dir(highspy.HighsOptions) if not name.startswith("_")]


def exists(name: str) -> bool:
    return bool(SilentHighs().getOptionType(name)[0] == highspy.HighsStatus.kOk)


def checked(name: str, value: Any) -> Any:
    """The value in the option's own type."""
    highs = SilentHighs()
    default = highs.getOptionValue(name)[1]
    given: Any = str(value).lower() if isinstance(default, bool) else str(value)
    if not isinstance(default, bool | str):
        try:
            given = float(value)
        except (TypeError, ValueError):
            raise _refusal(name, value, default) from None
        if isinstance(default, int) and given.is_integer():  # beyond HiGHS's "no limit" is none too
            given = int(np.clip(given, -highspy.kHighsIInf, highspy.kHighsIInf))
        elif isinstance(default, int) or math.isnan(given):
            raise _refusal(name, value, default)
    if highs.setOptionValue(name, given) == highspy.HighsStatus.kError:
        raise _refusal(name, value, default)
    return highs.getOptionValue(name)[1]


def for_solvers(options: Mapping[str, Any], problem: Problem, sign: int) -> dict[str, Any]:
    """The options as the minimisation problem's solvers may have them."""
    bounds = problem.lower, problem.upper, problem.row_lower, problem.row_upper
    for name, numbers in ("infinite_cost", [problem.cost]), ("infinite_bound", bounds):
        if name in options:
            sizes = np.abs(np.concatenate(numbers))
            if np.any((sizes >= options[name]) & (sizes < np.inf)):
                raise ValueError(
                    f"HiGHS's option '{name}' would make numbers of this model infinite, which is "
                    "not supported. Leave it out, and remove those bounds or fix those variables."
                )
    files = set(filter(_FILES.search, options))
    for name in sorted(files):
        if options[name] and name not in _OUR_FILES:
            logger.warning("pyomo-bundle: HiGHS's option '%s' has no effect here.", name)
    passed = {name: value for name, value in options.items() if name not in _RESCALING | files}
    for name in filter(_TOLERANCES.search, passed):
        passed[name] = min(passed[name], SilentHighs().getOptionValue(name)[1])
    for name in OBJECTIVE_OPTIONS & passed.keys():
        passed[name] *= sign if math.isfinite(passed[name]) else 1
    return passed


def _refusal(name: str, value: Any, default: Any) -> ValueError:
    return ValueError(
        f"HiGHS does not accept {value!r} for its option '{name}', whose default is {default!r}. "
        "See the list of options in HiGHS's documentation."
    )
