"""The file that HiGHS's option `solution_file` asks for, in HiGHS's raw format."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pyomo_bundle.control.outcome import Outcome, Status
from pyomo_bundle.plugin.files import replaced_atomically
from pyomo_bundle.plugin.reading.compile import CompiledModel

logger = logging.getLogger("pyomo_bundle")

_STATUS = {
    Status.OPTIMAL: "Optimal",
    Status.INFEASIBLE: "Infeasible",
    Status.UNBOUNDED: "Unbounded",
    Status.TIME_LIMIT: "Time limit reached",
    Status.ITERATION_LIMIT: "Iteration limit reached",
    Status.INTERRUPTED: "Interrupted by user",
}


def write_solution_file(
    highs_options: Mapping[str, Any], compiled: CompiledModel, outcome: Outcome
) -> None:
    path = highs_options.get("solution_file")
    if not path or not highs_options.get("write_solution_to_file", True):
        return
    lines = ["Model status", _STATUS.get(outcome.status, "Unknown"), "", "# Primal solution values"]
    if outcome.solution is None or outcome.objective is None:
        lines.append("None")
    else:
        lines += ["Feasible", f"Objective {compiled.sign * outcome.objective + 0.0:.15g}"]
        for title, (members, values) in (
            ("Columns", compiled.own(compiled.variables, outcome.solution)),
            (
                "Rows",
                compiled.own(compiled.constraints, compiled.problem.matrix @ outcome.solution),
            ),
        ):
            lines.append(f"# {title} {len(members)}")
            names = (_name(member, compiled.model) for member in members)
            lines += map("{} {:.15g}".format, names, values + 0.0)
    lines += ["", "# Dual solution values", "None", ""]
    try:
        with replaced_atomically(Path(path)) as file:
            file.write("\n".join(lines).encode())
    except OSError as error:
        logger.warning("pyomo-bundle: solution_file '%s' was not written: %s", path, error)


def _name(member: Any, model: Any) -> str:
    """A model that was read from a file has that file's names for its indices."""
    return str(member.index() if hasattr(model, "is_from_file") else member.name).replace(" ", "_")
