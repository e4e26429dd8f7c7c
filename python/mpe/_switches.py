"""What the environment can switch."""

import os

PUBLIC_ONLY = os.environ.get("GR_MPE_PUBLIC_ONLY") == "1"  # leave GNU Radio's and Numba's private parts alone
