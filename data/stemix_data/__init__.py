"""Tables, detector presets, scenes and lessons that ship with stemix."""
