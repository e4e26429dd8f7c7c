"""GNU Radio blocks: thin shells over the array packages, one to a file. `gnuradio.mpe` exports them."""

from .._runtime import require_gnuradio

require_gnuradio()
