"""Regulated taps in the AC proof."""
