"""Which stages and which subsolver a model gets, and which options it refuses."""
