"""For runs that stop improving: `attempts` hands them to `careful`, which uses `filter` and `restoration`."""
