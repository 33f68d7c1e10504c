"""Many points: the ends, the global search, the even cover, and the workers that solve them."""
