from itertools import repeat

import pytest

from bench.proofs.mutants import Case, faulty
from judges.programs.mutants import Flags
from judges.toolchain.gcc import ToolError


def test_mutants_that_never_link_end_in_an_error():
    old, new = ((f"moveq #{n},%d0", "bsr.w elsewhere", "rts") for n in (1, 2))
    with pytest.raises(ToolError):
        next(faulty(repeat(Case("", old, new, Flags(True, True)))))
