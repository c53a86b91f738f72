"""A controller outside the package: in a file, and at work in a pandapower net."""
