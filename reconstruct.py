"""Reconstruct a scan, or simulate and score. See `python reconstruct.py --help`."""

from projnet.cli.reconstruct import main

if __name__ == "__main__":
    main()
