"""The parts of the report: what it is told of a front, and its markup, style and scripts."""
