"""What to solve next, and which points to keep.

`strategies` picks `smooth/`, `linear/` or `boxes/` for a problem. The other files are what those share: how they
begin (`starts`) and end (`found`, `diagnosis`), the rules of `choice`, the judge's `evidence`, and even `spacing`.
"""
