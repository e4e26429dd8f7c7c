"""Draw latency.png beside this script, with its CSV file."""

import itertools
from pathlib import Path

import numpy as np
from gnuradio.mpe.channels.band import data_frequencies, delay_responses
from gnuradio.mpe.channels.fading import complex_normal
from gnuradio.mpe.channels.multipath import exponential_profile
from gnuradio.mpe.mac.tx.sizes import packet_bits
from gnuradio.mpe.phy.waveforms import frame_seconds
from gnuradio.mpe.settings import LinkSettings, PlanningSettings
from gnuradio.mpe.studies.latency import ByPlanner, OldestFirst, packet_delays, poisson_arrivals
from gnuradio.mpe.studies.plots import Panel, save_plot
from gnuradio.mpe.studies.tables import write_csv

LINK = LinkSettings(antennas=2, sample_rate=10e6, waveform="ofdm")
NOISE = 0.01  # 20 dB
DELAY_SPREAD = 200e-9
PACKET_BYTES = 200
USERS = (1, 2, 4, 8, 16)
RATES = (50, 500)  # packets a second to each user
ROOMS = 6
LEAST_FRAMES = 80  # in a room
LEAST_PACKETS = 100  # likewise, on average

SHARED = {"modulation": "adaptive", "code": "ldpc", "frame_bits": packet_bits(LINK.payload_bytes, False, True)}
PAM = PlanningSettings("phase-aware", "mpe", fair=True, max_users=2 * LINK.antennas, **SHARED)
QAM = PlanningSettings("greedy", "mmse", fair=True, max_users=LINK.antennas, **SHARED)
SCHEMES = {
    "2M PAM, phase-aware": (ByPlanner, PAM),
    "M QAM, greedy": (ByPlanner, QAM),
    "2M PAM, oldest first": (OldestFirst, PAM),
    "M QAM, oldest first": (OldestFirst, QAM),
}


def room_delays(scheme: str, users: int, rate: float, room: int) -> np.ndarray:
    """Return the delays in ms. Every scheme meets the same channels and arrivals."""
    channel_rng, arrival_rng, loss_rng = (np.random.default_rng([room, part]) for part in range(3))
    delays, powers = exponential_profile(DELAY_SPREAD * LINK.sample_rate)
    paths = complex_normal(channel_rng, users, LINK.antennas, len(delays)) * np.sqrt(powers)
    H = np.einsum("fp,kmp->fkm", delay_responses(data_frequencies(LINK.subcarriers), delays), paths, order="C")
    rule, settings = SCHEMES[scheme]
    frames = max(LEAST_FRAMES, round(LEAST_PACKETS / (users * rate * frame_seconds(LINK))))
    arrivals = poisson_arrivals(users, rate, LINK, arrival_rng)
    return 1e3 * packet_delays(rule(H, NOISE, settings), arrivals, frames, PACKET_BYTES, LINK, loss_rng)


rows = []
for rate, users, scheme in itertools.product(RATES, USERS, SCHEMES):
    rooms = [room_delays(scheme, users, rate, room) for room in range(ROOMS)]
    pooled = np.concatenate(rooms)
    row = {"scheme": scheme, "rate": rate, "active_users": users, "packets": len(pooled)}
    row["undelivered"] = int(np.isinf(pooled).sum())
    for key, share in (("median_ms", 0.5), ("p95_ms", 0.95)):
        by_room = [np.quantile(room, share, method="higher") for room in rooms]
        row[key] = np.quantile(pooled, share, method="higher")
        row |= {f"{key}_low": min(by_room), f"{key}_high": max(by_room)}
    rows.append(row)

path = Path(__file__).with_suffix(".png")
panels = [
    Panel(
        f"{rate} packets a second each",
        [row for row in rows if row["rate"] == rate],
        y,
        "active_users",
        lambda row: row["scheme"],
    )
    for rate in RATES
    for y in ("median_ms", "p95_ms")
]
write_csv(path.with_suffix(".csv"), rows)
save_plot(path, *panels)
