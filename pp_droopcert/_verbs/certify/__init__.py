"""`certify`, its certificate, and the witnesses of a band."""
