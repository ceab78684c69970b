"""What is equal. Nothing here knows a cost.

| Folder | Job | Example |
|---|---|---|
| `rules/`, `pd/` | Rules, and their language, match.pd | `(x + c) * s = x * s + c * s` |
| `normal/` | Normal forms: families of equalities, decided in Python | `(x + 1) + (x + 2) = 2 * x + 3` |
| `proof/` | Proves rules and code with Z3 | |
| `synthesis/` | Finds new rules | |
| `gcc_order/` | GCC's own greedy canonical order, on trees | `(minus x 4)` becomes `(plus x -4)` |

The e-graph is in `egraph.saturation`, and is seen here through `interface.py`.
"""
