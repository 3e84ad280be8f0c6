"""An installation in which nothing can be cached."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pyomo_bundle

SCRIPT = """
import numpy as np
from pyomo_bundle.nonsmooth import rows
row = rows.SparseRows.from_matrix(np.array([[1.0, 2.0]]))
print(rows.__file__, row.dot(np.arange(1), np.ones(2)))
"""


def test_kernels_compile_where_no_cache_can_be_written(tmp_path):
    package = tmp_path / "pyomo_bundle"
    shutil.copytree(
        Path(pyomo_bundle.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    # A file in the way stops root too, which permissions would not.
    blocked = package / "nonsmooth" / "__pycache__"
    blocked.touch()
    environment = {**os.environ, "HOME": str(blocked), "XDG_CACHE_HOME": str(blocked)}
    environment.pop("NUMBA_CACHE_DIR", None)
    printed = subprocess.check_output(
        [sys.executable, "-c", SCRIPT], cwd=tmp_path, env=environment, text=True
    )
    assert str(package) in printed
    assert printed.endswith("[3.]\n")
