"""Normal forms: each decides a whole family of equalities that would take endless rules.

Between rounds of rules, `normalizer.py` analyses the e-graph and asks each normal form for e-classes that are
equal. A form may also add a few e-nodes that compute a value well. Its name is the step that `explain` shows.

| Where | Example |
|---|---|
| `sums/`, `multiply.py` | `(x + 1) + (x + 2) = 2 * x + 3`, and `x * 10 = ((x << 2) + x) << 1` |
| `narrow_access.py` | `*p >> 16` loads one word |
| `bits/` | `bswap (bswap (x) << 8) = x >> 8` |
| `logic/` | `(x & y) ^ (x & ~y) = x` |
| `order/` | `min (x, y) < max (x, y)` is `x != y` |
| `polynomials.py`, `common_factors.py` | `x * p + x * q = x * (p + q)`, and `x % 100 % 10 = x % 10` |
| `short_terms/` | Any three to five operators that a search can shorten |
"""
