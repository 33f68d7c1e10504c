"""Solves for the point that `select` asks for without the ends of the front, by a few weighted sums within caps.

`sequence.py` turns a rule into subproblems. Each goes first to a shortcut, which starts from what the last solve has
left (`simplex.py`, `milp.py`, `warm_run.py`). If none applies or its answer fails a check, `reduction.py` solves it.
"""
