"""GNU Radio blocks: thin shells over the array packages, one to a file. `gnuradio.mpe` exports them."""

from .._gnuradio import require_gnuradio

require_gnuradio()
