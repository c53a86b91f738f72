"""Scenario files: their keys, the elements that they add, and how they are read."""
