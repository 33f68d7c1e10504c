"""What the search, the subsolvers and the gate hand each other."""
