"""Simulated scenes, baseline methods and their comparison."""
