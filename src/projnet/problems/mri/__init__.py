"""Accelerated Cartesian MRI."""
