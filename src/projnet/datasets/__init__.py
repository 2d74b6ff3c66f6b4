"""Folders of images, their subjects, and their splits."""
