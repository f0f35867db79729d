"""Lessons: data files whose steps set the controls and say what to look at."""
