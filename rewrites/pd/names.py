"""Every name that the C of a rule may use without declaring it."""

from typing import Any

from rewrites.pd.functions import CONSTANTS, FACTS, MODES
from rewrites.pd.reciprocals import RECIPROCALS
from rewrites.pd.trees import CODE_NAMES, QUESTIONS
from rewrites.pd.wide import WIDE

NAMES: dict[str, Any] = CODE_NAMES | QUESTIONS | WIDE | MODES | CONSTANTS | FACTS | RECIPROCALS
