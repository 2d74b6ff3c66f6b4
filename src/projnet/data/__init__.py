"""Phantoms, splits, and measurements, simulated or corrected."""
