"""The normal form of order: what comparisons imply about each other, `min`, `max`, `abs` and selects.

A *test* is a term that is -1 or 0. `windows.py` cuts terms around the comparisons of an e-graph, and puts
each to two procedures:

| Step in `explain` | Decides | Example |
|---|---|---|
| `intervals` | For which values of one operand a test against constants holds | `x >> 4 > 2` is `x > 47` |
| `order` | A term's value in each order that a few values can have | `min (x, y) < max (x, y)` is `x != y` |

A third, `equation`, solves equations modulo the width of their mode: `x * 1001 == 7007` is `x == 7`.
"""
