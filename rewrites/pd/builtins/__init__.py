"""Every name that the C of a rule may use without declaring it, such as `exact_log2 (@c)`."""

from typing import Any

from rewrites.pd.builtins.functions import CONSTANTS, FACTS, MODES
from rewrites.pd.builtins.reciprocals import RECIPROCALS
from rewrites.pd.builtins.trees import CODE_NAMES, QUESTIONS
from rewrites.pd.builtins.wide import WIDE

NAMES: dict[str, Any] = CODE_NAMES | QUESTIONS | WIDE | MODES | CONSTANTS | FACTS | RECIPROCALS
