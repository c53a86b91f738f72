"""Reading a net for `runpp_3ph`'s model."""
