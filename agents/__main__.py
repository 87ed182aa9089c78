"""`python -m agents` is `probe-env`."""

import sys

from agents.cli import main

sys.exit(main())
