"""Equality saturation: grows an e-graph with rules and normal forms, until nothing is new or a limit is hit.

    [(frozen, stop)] = saturate([EGraph(segment)], shipped_rules(), Limits())

An *e-node* is an operator over *e-classes*, which are sets of equal e-nodes. Each e-class has *facts*: its
known bits and ranges. `egraph.py` is the e-graph, and `engine.py` the loop. `egglog/` finds the matches,
`history/` records what fired, for `explain`, and `greedy.py` uses the same rules without an e-graph.
"""
