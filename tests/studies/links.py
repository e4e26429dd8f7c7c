"""One row of a simulated link."""

from gnuradio import mpe


def link_row(selector="phase-aware", precoder="mpe", **keywords):
    (row,) = mpe.run_link(selector=selector, precoder=precoder, **keywords)
    return row
