"""Deconvolution and, with a stride, super-resolution."""
