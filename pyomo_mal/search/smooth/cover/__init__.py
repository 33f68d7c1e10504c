"""Spreads points evenly between the ends of a front: `curve` where two objectives vary, and `surface` where more do.

Where the user asks for a gap, `gap` adds the points that narrow it most.
"""
