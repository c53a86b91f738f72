"""Proofs of voltage bands."""
