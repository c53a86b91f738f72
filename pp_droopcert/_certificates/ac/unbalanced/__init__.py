"""The formulation for three phases."""
