"""The markup, style and scripts of the report."""
