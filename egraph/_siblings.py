"""Makes `rtl`, `rewrites`, `extract` and `viz` the packages beside this one, whatever else is on the path.

The names are common: a user's own `extract.py` in the working directory would otherwise be found first.
"""

import os
import sys
from importlib.machinery import PathFinder
from importlib.util import module_from_spec


def pin() -> None:
    for name in ("rtl", "rewrites", "extract", "viz"):
        spec = PathFinder.find_spec(name, [os.path.dirname(os.path.dirname(__file__))])
        assert spec and spec.loader and spec.origin
        present = getattr(sys.modules.get(name), "__file__", None)
        if not present or os.path.realpath(present) != os.path.realpath(spec.origin):
            sys.modules[name] = module = module_from_spec(spec)
            spec.loader.exec_module(module)
