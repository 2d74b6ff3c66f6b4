"""X-ray tomography."""
