"""`validate`: the points that it tries, and what it finds there."""
