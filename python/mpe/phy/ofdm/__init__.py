"""The OFDM waveform. docs/ofdm-frame.md is the specification."""
