"""Scans as they really come, generated with known right values."""
