"""Settings for real inverters, in the formats of other tools."""
