"""The ``beltrami`` command, as ``python -m beltrami_fenicsx``."""

import sys

from .cli.main import main

sys.exit(main())
