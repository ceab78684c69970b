"""Users' rule files, which are proved before anything is optimized."""

from collections import Counter
from collections.abc import Sequence

from rtl.host.files import load
from rtl.source import Source


class UnprovedRulesError(Exception):
    """Its text has a line for each rule that is not proved, with the verdict and the reason."""


def proved_sources(
    files: Sequence[str | Source], only_proved: bool, jobs: int = 1
) -> tuple[tuple[Source, ...], str]:
    """The files, and with `only_proved` a line that counts the rules used and left out."""
    sources = tuple(load(file) if isinstance(file, str) else file for file in files)
    if not sources:
        return (), ""
    from rewrites.proof.rules.gate import admit

    admitted = admit(sources, only_proved, jobs)
    if admitted.refused:
        raise UnprovedRulesError("\n".join(map(str, admitted.refused)))
    counts = Counter(verdict.verdict for verdict in admitted.left_out)
    kinds = ", ".join(f"{count} {verdict}" for verdict, count in sorted(counts.items()))
    summary = f"using {len(admitted.proved)} proved rules; left out {len(admitted.left_out)}"
    return sources, (f"{summary} ({kinds})" if kinds else summary) if only_proved else ""
