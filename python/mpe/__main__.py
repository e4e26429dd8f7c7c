"""`python -m gnuradio.mpe` is `gr-mpe`."""

import sys

from .cli import main

sys.exit(main())
