"""Phases, maps and compositions from STEM-EDX spectrum images."""
