"""Training a projector. The only package that knows Lightning."""
