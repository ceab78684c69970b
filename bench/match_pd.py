"""The verdicts on GCC 12's own match.pd, and the commonest reasons why a rule is not proved.

Usage: python -m bench.match_pd [--jobs N]
"""

import argparse
import re
import time
from collections import Counter

from judges import gcc
from rewrites.proof.batch import prove_files
from rewrites.proof.verdict import Verdict
from rtl.files import load

_KINDS = {
    "only because signed overflow": "holds only because signed overflow is undefined",
    "only because": "holds only because a division by zero or a wide shift count is undefined",
    "the pattern is": "wrong on RTL for another reason",
    "no meaning on integers": "needs an operator that integer RTL lacks",
    "never applies": "never applies to integers",
    "not a known name": "calls a function of GCC's that the subset lacks",
    "outside the|wrong kind": "has C or C++ outside the subset",
    "gave up": "the solver gave up",
    "more than|too many": "has too many cases",
}


def kind(verdict: Verdict) -> str:
    return next((kind for words, kind in _KINDS.items() if re.search(words, verdict.reason)), verdict.reason)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=2)
    jobs, start = parser.parse_args().jobs, time.perf_counter()
    results = prove_files([load(str(gcc.source("gcc/match.pd")))], jobs, cached=False)
    print(f"{len(results)} rules in {time.perf_counter() - start:.0f} s")
    counts = Counter((v.verdict, "" if v.proved else kind(v)) for _, v in results)
    for (verdict, reason), count in counts.most_common():
        print(f"{count:5} {verdict:12} {reason}")
    proved = [(form, verdict) for form, verdict in results if verdict.proved]
    print(
        f"{sum(bool(form.left_out) for form, _ in proved)} of the proved leave out operators that RTL lacks"
    )
    print(f"the proved stand for {sum(len(verdict.usable) for _, verdict in proved)} rules on RTL")


if __name__ == "__main__":
    main()
