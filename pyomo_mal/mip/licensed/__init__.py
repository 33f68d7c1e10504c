"""Solvers that need a licence. Each is imported only when `mip_solver` names it."""
