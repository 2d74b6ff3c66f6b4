"""One file for each `method=`: measurements and an operator in, images out."""
