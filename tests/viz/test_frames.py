"""What each frame says of its iteration is true of the frames before and after."""

from collections import Counter
from itertools import pairwise

import pytest

from egraph import Limits
from egraph.search.options import Options
from judges.generators import generate
from judges.optimizer import chains
from rtl.program import Expression


@pytest.mark.parametrize("limits", [Limits(), Limits(nodes=40)])
def test_the_news_account_for_every_change(limits):
    units = [
        generate.block(n) if n % 2 else Expression("x", generate.expression(n, 4, True)) for n in range(8)
    ]
    merges_seen = 0
    for _, inspection in chains.explained(units, Options(cpu="68000", limits=limits)):
        for before, frame in pairwise(map(inspection._frame, range(inspection.iterations + 1))):
            nodes = [node for each in frame.classes.values() for node in (*each.nodes, *each.dropped)]
            merges = [merge for each in frame.classes.values() for merge in each.merges]
            added = Counter(node.rule for node in nodes if node.iteration == frame.iteration)
            assert added == Counter({work.rule: work.added for work in frame.work})
            assert Counter(x.rule for x in merges) == Counter({work.rule: work.merged for work in frame.work})
            gone = {merge.eclass for merge in merges}
            assert before.classes.keys() - frame.classes.keys() == gone & before.classes.keys()
            assert {
                a for x in (*nodes, *(x.node for x in merges)) for a in x.operands
            } <= frame.classes.keys()
            merges_seen += len(merges)
    assert merges_seen
