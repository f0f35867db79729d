"""Compositions, their conversions, and standards."""
