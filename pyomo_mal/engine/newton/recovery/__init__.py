"""For runs that stop improving: `attempts` hands them to `careful`, which uses the other three."""
