# Results go to files in the output folder only. They are written with every logger.
name: csv
