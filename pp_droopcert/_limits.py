"""Sizes beyond which input is refused at once. All lie well above real use."""

MAX_BUSES = 200_000
MAX_STEPS = 2_000_000
MAX_PROFILE_VALUES = 500_000_000
MAX_FILE_BYTES = 1 << 30
MAX_NESTING = 64
MAX_TABLE_CELLS = 25_000_000
"""The largest dense buses × buses table that is built on request."""
