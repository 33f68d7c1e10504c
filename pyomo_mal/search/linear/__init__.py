"""The exact front of a linear model without integers."""
