"""The search for models with integers. A plan is one setting of all the integers."""
