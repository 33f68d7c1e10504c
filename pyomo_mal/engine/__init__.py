"""From starts to stationary points, a batch at a time. Arrays only: no Pyomo."""
