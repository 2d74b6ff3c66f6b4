"""From counts to sound line integrals. `steps.py` lists the corrections; arrays are (slices, views, detectors)."""
