"""The Newton matrix: `regularisation` completes it, `factors` and `refinement` solve with it, `system` gives steps.

`fill` says beforehand what its factors would cost.
"""
