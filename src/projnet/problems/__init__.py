"""One folder for each modality: its operator, its simulated measurements and its files."""
