"""What may be claimed of a point and of a front. It knows no solver and no guessed size."""
