"""Spreading points evenly between the ends of a front."""
