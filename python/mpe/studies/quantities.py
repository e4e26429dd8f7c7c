"""The names and units under which rows' columns are shown."""

_LABELS = {
    "snr_db": "SNR (dB)",
    "users": "Users offered",
    "antennas": "Antennas",
    "estimate_error": "Variance of the estimate's error",
    "feedback_bits": "Feedback bits for each entry",
    "path_loss": "Path loss (dB)",
    "doppler": "Doppler shift (Hz)",
    "delay_spread": "Delay spread (ns rms)",
    "feedback_delay": "Feedback delay (ms)",
    "sample_rate": "Sample rate (MS/s)",
    "bit_rate": "Goodput (Mb/s)",
    "throughput": "Goodput (bits per channel use)",
    "gaussian_rate": "Gaussian rate (bits per channel use)",
    "information": "Bit-wise information (bits per use)",
    "bits_per_symbol": "Data bits in a symbol",
    "users_served": "Users served",
    "predicted_ber": "Bit error rate",
    "ber": "Bit error rate",
    "packet_error_rate": "Share of packets lost",
    "fairness": "Jain's index",
    "iterations": "Iterations",
    "active_users": "Active users",
    "median_ms": "Median delay (ms)",
    "p95_ms": "95th percentile of delay (ms)",
}
_SCALES = {"delay_spread": 1e9, "feedback_delay": 1e3, "sample_rate": 1e-6, "bit_rate": 1e-6}
IN_LOGS = ("predicted_ber", "ber", "packet_error_rate")
# What a sweep counts, for each quantity that it predicts.
COUNTED = {"predicted_ber": "ber", "throughput": "counted_throughput", "packet_error_rate": "counted_packet_error_rate"}


def axis_label(key: str) -> str:
    """Return a column's name with its unit. A method's parameter keeps its own."""
    return _LABELS.get(key, key)


def scale_of(key: str) -> float:
    """Return the factor from a column's values to that unit."""
    return _SCALES.get(key, 1.0)
