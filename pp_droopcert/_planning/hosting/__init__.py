"""Hosting capacity: how the PV grows, what limits it, and the search for that limit."""
