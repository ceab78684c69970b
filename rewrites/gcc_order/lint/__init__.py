"""The linter: finds forms that a step would change, as `(plus 4 x)`, in RTL and machine descriptions."""

import re

from rewrites.gcc_order.lint.findings import Finding, in_rtl
from rewrites.gcc_order.lint.templates import in_templates
from rtl.md.read import read_md
from rtl.source import Source
from rtl.text.files import read

__all__ = ["Finding", "lint"]

_DEFINITION = re.compile(r"^[ \t]*\(\s*(?:define_\w+|include)\b", re.MULTILINE)


def lint(source: Source) -> list[Finding]:
    """A machine description is known by the suffix `.md`, or by a line that starts a `define_…` form."""
    if source.path.lower().endswith(".md") or _DEFINITION.search(source.text):
        return in_templates(read_md(source))
    return in_rtl(read(source, with_defects=True), source.path)
