"""The OFDM waveform. docs/reference/ofdm-frame.md is the specification."""
