"""Train an agent: `python train.py [ENV_ID or FILE]`. The same as `probe-env train`."""

import sys

from agents.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
