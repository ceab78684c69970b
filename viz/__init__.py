"""Pictures, tables and pages of an e-graph. It draws the plain data of `model`, and knows no optimizer.

`classes` draws the e-classes of a `GraphFrame`, the e-graph after one iteration, or as large an `excerpt` of
them as fits. `rules` draws which rule *fed* which, by making its match. `steps` prints the chain of rewrites,
and `pages` puts all three on one HTML page. `serialized` writes the e-graph for other tools.
`egraph.inspection` gathers the data.

    classes.draw(frame, summary, depth=3).svg
"""
