"""The recovery of runs that stop improving.

`attempts` hands them to `filter_method`, which uses `filter` and `restoration`.
"""
