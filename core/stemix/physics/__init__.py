"""X-ray physics: from elements and an instrument to the dictionary."""
