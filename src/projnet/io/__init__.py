"""File formats: images, scans, results and checkpoints."""
