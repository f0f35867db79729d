"""From counts and a dictionary to the spectra and maps of phases."""
