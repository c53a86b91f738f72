"""Hosting capacity and inverter placement."""
