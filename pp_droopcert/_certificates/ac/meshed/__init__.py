"""The formulation for loops, further slacks and generators."""
