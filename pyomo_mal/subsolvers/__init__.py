"""How a scalarisation is answered. A subsolver knows the model, and nothing of the front."""
