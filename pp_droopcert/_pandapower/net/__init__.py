"""The steps from a pandapower net to arrays: screen, convert, cut, order."""
