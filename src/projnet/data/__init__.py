"""Keeps the released path `projnet.data.sources`. The code is in `projnet.datasets`."""
