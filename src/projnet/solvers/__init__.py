"""Iterative solvers: tensors in, tensors out."""
