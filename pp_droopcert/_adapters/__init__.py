"""The only importers of pandapower and simbench: nets, profiles and files."""
