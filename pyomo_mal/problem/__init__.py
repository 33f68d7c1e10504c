"""The problem as plain data: its functions, their derivatives, and the presolve."""
