"""Linear and integer linear subproblems, through HiGHS."""
