"""Local Q(U) curves, tuned by their knots."""
