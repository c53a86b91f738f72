"""AC power flow and transients. Shares no code with the certificates, so it can catch them out."""
