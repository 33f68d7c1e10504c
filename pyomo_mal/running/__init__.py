"""Where and for how long work runs: batches, workers, the deadline and checkpoints."""
