"""What needs both a proof and a power flow: witnesses, attacks on a band, explanations."""
