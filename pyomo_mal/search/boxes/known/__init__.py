"""What is known so far: the points that were met, and the parts of objective space that hold none."""
