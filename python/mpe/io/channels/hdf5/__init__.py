"""Channels in HDF5, which includes MATLAB's version 7.3."""
