"""The result: choosing a point, files, plots and the report."""
