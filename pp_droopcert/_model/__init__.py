"""The grid, its inputs and its control law as plain arrays, in per unit of 1 MVA."""
