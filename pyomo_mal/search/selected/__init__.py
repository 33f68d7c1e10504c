"""The point that `select` asks for, without the ends of the front: a short sequence of weighted sums within caps."""
