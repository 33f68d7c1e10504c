"""What to solve next, and which points to keep."""
