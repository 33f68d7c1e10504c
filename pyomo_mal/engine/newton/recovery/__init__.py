"""For runs that stop improving: `attempts` hands them to `filter_method`, with its `filter` and `restoration`."""
