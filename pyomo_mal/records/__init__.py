"""The plain data that the search, the subsolvers and the gate pass to each other."""
