"""Trained networks with their recipes, and the shipped weights."""
