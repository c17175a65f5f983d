"""`python -m torch_ellipsoids`."""

import sys

from .cli import main

sys.exit(main())
