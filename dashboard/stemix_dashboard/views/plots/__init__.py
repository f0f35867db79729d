"""Plot building blocks: HoloViews draws each once, and updates go to its data sources."""
