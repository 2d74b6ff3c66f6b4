"""Reconstructions on disk: image files, their preview and record, and volumes that are not finished yet."""
