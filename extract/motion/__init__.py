"""Where in a function each value is computed, and in which location it is kept. `search.py` is the top."""
