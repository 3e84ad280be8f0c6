"""What a file's kernels are made of, so that their cache is void once any of it changes."""

import hashlib
import inspect
import sys
from collections.abc import Iterator
from functools import cache
from types import ModuleType

from pyomo_bundle.compiling.kernel import Kernel


@cache
def stamp(module: str) -> str:
    """Of this file, those whose kernels or tuples it has, and the constants that they use."""
    digest, names = hashlib.sha256(), [module]
    for name in names:
        found = sys.modules[name]
        digest.update(inspect.getsource(found).encode() + repr([*_constants(found)]).encode())
        names += sorted(set(_homes(found)) - set(names))
    return digest.hexdigest()


def _homes(module: ModuleType) -> Iterator[str]:
    for value in vars(module).values():
        if isinstance(value, ModuleType):
            if any(isinstance(each, Kernel) for each in vars(value).values()):
                yield value.__name__
        elif isinstance(value, Kernel) or (isinstance(value, type) and issubclass(value, tuple)):
            yield value.__module__


def _constants(module: ModuleType) -> Iterator[object]:
    for value in vars(module).values():
        for name in value.source.__code__.co_names if isinstance(value, Kernel) else ():
            if name.isupper():
                yield value.source.__globals__.get(name)
