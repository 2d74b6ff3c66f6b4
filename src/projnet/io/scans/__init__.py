"""Scan files: `formats` lists the arrays in a file, `conventions` says what they mean, `angles` reads angle lists."""
