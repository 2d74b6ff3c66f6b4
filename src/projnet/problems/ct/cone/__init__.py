"""Cone beam: a point source on a circle, and a flat detector with many rows."""
