"""Files to cubes, and results to files."""
