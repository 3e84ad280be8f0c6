"""Read an LP or MPS file, gzipped or not, into a Pyomo model."""

import gzip
import re
import tempfile
import zlib
from collections import Counter
from pathlib import Path
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pyomo_bundle.plugin.array_model import as_model
from pyomo_bundle.plugin.files import decoded
from pyomo_bundle.silent_highs import SilentHighs
from pyomo_bundle.structure.problem import Problem

_KIND = highspy.HighsVarType
_LAST_WORD = {".lp": "end", ".mps": "endata"}


def read_model(path: Path) -> Any:
    """Its `rows` and `x` are indexed by the names in the file."""
    with tempfile.TemporaryDirectory() as folder:
        read = _read_with_highs(path, _plain_copy(path, Path(folder)))
    lp = read.lp_
    kinds = list(lp.integrality_) or [_KIND.kContinuous] * lp.num_col_
    rows, columns = list(lp.row_names_), list(lp.col_names_)
    if not lp.num_col_:
        raise ValueError(f"'{path}' holds no variables. Is it an LP or MPS file?")
    if read.hessian_.dim_:
        raise ValueError(f"'{path}' has a quadratic objective. State that model in Pyomo.")
    if len(columns) != lp.num_col_ or len(set(rows)) != lp.num_row_:
        repeated = [f" such as '{name}'" for name, n in Counter(rows).items() if n > 1]
        raise ValueError(f"'{path}' repeats names{''.join(repeated[:1])}. Make them differ.")
    for name, kind in zip(columns, kinds, strict=True):
        if kind not in (_KIND.kContinuous, _KIND.kInteger):
            raise ValueError(f"'{path}': '{name}' is semi-continuous. Model it with a binary.")
    sign = -1 if lp.sense_ == highspy.ObjSense.kMaximize else 1
    entries = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    problem = Problem(
        sign * np.array(lp.col_cost_),
        sign * lp.offset_,
        sparse.csc_array(entries, shape=(lp.num_row_, lp.num_col_)).tocsr(),
        np.array(lp.row_lower_),
        np.array(lp.row_upper_),
        np.array(lp.col_lower_),
        np.array(lp.col_upper_),
        np.array([kind == _KIND.kInteger for kind in kinds]),
    )
    model = as_model(problem, rows, columns, sign)
    model.name = path.name
    return model


def _plain_copy(path: Path, folder: Path) -> Path:
    """HiGHS takes only UTF-8, goes by the suffix, and accepts a file that is cut short."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix not in _LAST_WORD:
        raise ValueError(f"The name of '{path}' must end in .lp, .mps, .lp.gz or .mps.gz.")
    try:
        data = path.read_bytes()
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or "the archive is damaged or cut short"
        raise ValueError(f"'{path}' cannot be read: {reason}.") from None
    text = decoded(data)
    last = _LAST_WORD[suffix]
    if not re.search(rf"(?im)^\s*{last}\s*(\\.*)?$", text[-100_000:]):
        raise ValueError(f"'{path}' has no line {last.upper()} at its end. It may be cut short.")
    copy = folder / f"model{suffix}"
    copy.write_text(text + "\n", "utf-8")
    return copy


def _read_with_highs(path: Path, copy: Path) -> Any:
    highs, log = SilentHighs(), copy.with_suffix(".log")
    options = {"log_to_console": False, "output_flag": True, "log_file": str(log)}
    options["small_matrix_value"] = 1e-12
    for name, value in options.items():
        highs.setOptionValue(name, value)
    status = highs.readModel(str(copy))
    highs.setOptionValue("log_file", "")
    lines = log.read_text("utf-8", "replace").replace(str(copy), str(path)).splitlines()
    complaints = [line.partition(":")[2].strip() for line in lines if re.match("ERROR|WARN", line)]
    # HiGHS only warns where it drops an entry, as of an undefined row, and so reads another model.
    dropped = [text for text in complaints if re.search("not defined|duplicate|same name", text)]
    if status == highspy.HighsStatus.kError or dropped:
        reason = next(iter(dropped or complaints), "HiGHS finds no linear model in it")
        raise ValueError(f"'{path}' cannot be read: {reason.removesuffix(': ignored')}.")
    return highs.getModel()
