"""Measured scans: from the values in a file to line integrals and the geometry that goes with them."""
