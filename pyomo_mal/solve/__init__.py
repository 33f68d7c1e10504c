"""One solve, from the user's request to its outcome."""
