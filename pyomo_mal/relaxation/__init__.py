"""A problem as a linear program: its linear rows, and tangents for the rest."""
