"""Config in, objects out. The only package that knows Hydra."""
