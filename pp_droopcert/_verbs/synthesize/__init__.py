"""`synthesize`, its arguments and its design."""
