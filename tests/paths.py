"""Where the checkout is, and the sample inputs that tests of several folders read."""

from pathlib import Path

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "tests/samples"
