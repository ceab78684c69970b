"""An equality-saturation optimizer for GCC's RTL, under m68k costs.

The names in `__all__` are the public API. Everything else, in this package and beside it, may change.
"""

from importlib import import_module

from egraph import _siblings

_siblings.pin()

TYPE_CHECKING = False  # `typing` is slow to import, and `egraph cc` starts for each file.
if TYPE_CHECKING:
    from egraph.api import Result, canon, compare, misses, optimize
    from egraph.inspection.causes import Cause
    from egraph.inspection.comparison import Comparison
    from egraph.inspection.inspection import Inspection
    from egraph.jobs.canonical import CanonResult
    from egraph.jobs.user_rules import UnprovedRulesError
    from egraph.jobs.verification import verify
    from egraph.missed.report import RankedMiss
    from egraph.saturation.engine import Limits
    from extract.emit.assembly import Assembly
    from extract.target.cost import Cost
    from rewrites.proof.verdict import Verdict
    from rtl.source import InputError

__all__ = [
    "Assembly",
    "CanonResult",
    "Cause",
    "Comparison",
    "Cost",
    "InputError",
    "Inspection",
    "Limits",
    "RankedMiss",
    "Result",
    "UnprovedRulesError",
    "Verdict",
    "canon",
    "compare",
    "misses",
    "optimize",
    "verify",
]

_MODULES = {  # Imported on first use, so that `--help` is quick.
    "Assembly": "extract.emit.assembly",
    "CanonResult": "egraph.jobs.canonical",
    "Cause": "egraph.inspection.causes",
    "Comparison": "egraph.inspection.comparison",
    "Cost": "extract.target.cost",
    "InputError": "rtl.source",
    "Inspection": "egraph.inspection.inspection",
    "Limits": "egraph.saturation.engine",
    "RankedMiss": "egraph.missed.report",
    "Result": "egraph.api",
    "UnprovedRulesError": "egraph.jobs.user_rules",
    "Verdict": "rewrites.proof.verdict",
    "canon": "egraph.api",
    "compare": "egraph.api",
    "misses": "egraph.api",
    "optimize": "egraph.api",
    "verify": "egraph.jobs.verification",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'egraph' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__
