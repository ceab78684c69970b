"""Connected components, against networkx."""

import networkx
from hypothesis import given
from hypothesis import strategies as st

from rtl.connectivity import components

ITEMS = st.integers(0, 19)


@given(st.lists(st.tuples(ITEMS, ITEMS), max_size=30))
def test_each_item_gets_the_least_of_its_component(pairs):
    graph = networkx.empty_graph(20)
    graph.add_edges_from(pairs)
    assert components(20, pairs) == [min(networkx.node_connected_component(graph, n)) for n in range(20)]
