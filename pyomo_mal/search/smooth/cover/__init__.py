"""Spreads points evenly between the ends of a front: `curve` where two objectives vary, and `surface` where more do."""
