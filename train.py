"""Train a projector. `python train.py --help` lists the settings."""

from projnet.cli.train import main

if __name__ == "__main__":
    main()
