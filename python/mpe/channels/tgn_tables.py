"""The figures of TGn's models A to F, from IEEE 802.11-03/940r4. docs/reference/channel-models.md gives the source."""

from typing import NamedTuple


class Cluster(NamedTuple):
    """Paths that leave the array in one direction, on consecutive taps."""

    departure: float  # the mean angle from broadside, in degrees
    spread: float  # of its Laplacian, in degrees
    first_tap: int
    powers_db: tuple[float, ...]


class Tgn(NamedTuple):
    """One model."""

    k_factor_db: float  # of the first tap, where there is a line of sight
    delays_ns: tuple[int, ...]
    clusters: tuple[Cluster, ...]


# fmt: off
TGN = {
    "tgn-a": Tgn(
        k_factor_db=0.0,
        delays_ns=(0,),
        clusters=(
            Cluster(45.0, 40.0, 0, (0.0,)),
        ),
    ),
    "tgn-b": Tgn(
        k_factor_db=0.0,
        delays_ns=(0, 10, 20, 30, 40, 50, 60, 70, 80),
        clusters=(
            Cluster(225.1, 14.4, 0, (0.0, -5.4, -10.8, -16.2, -21.7)),
            Cluster(106.5, 25.4, 2, (-3.2, -6.3, -9.4, -12.5, -15.6, -18.7, -21.8)),
        ),
    ),
    "tgn-c": Tgn(
        k_factor_db=0.0,
        delays_ns=(0, 10, 20, 30, 40, 50, 60, 70, 80, 90, 110, 140, 170, 200),
        clusters=(
            Cluster(13.5, 24.7, 0, (0.0, -2.1, -4.3, -6.5, -8.6, -10.8, -13.0, -15.2, -17.3, -19.5)),
            Cluster(56.4, 22.5, 6, (-5.0, -7.2, -9.3, -11.5, -13.7, -15.8, -18.0, -20.2)),
        ),
    ),
    "tgn-d": Tgn(
        k_factor_db=3.0,
        delays_ns=(
            0, 10, 20, 30, 40, 50, 60, 70, 80, 90, 110, 140, 170, 200, 240, 290, 340, 390,
        ),
        clusters=(
            Cluster(332.1, 27.4, 0, (
                0.0, -0.9, -1.7, -2.6, -3.5, -4.3, -5.2, -6.1, -6.9, -7.8, -9.0, -11.1, -13.7, -16.3, -19.3, -23.2,
            )),
            Cluster(49.3, 32.1, 10, (-6.6, -9.5, -12.1, -14.7, -17.4, -21.9, -25.5)),
            Cluster(275.9, 36.8, 14, (-18.8, -23.2, -25.2, -26.7)),
        ),
    ),
    "tgn-e": Tgn(
        k_factor_db=6.0,
        delays_ns=(
            0, 10, 20, 30, 50, 80, 110, 140, 180, 230, 280, 330, 380, 430, 490, 560, 640, 730,
        ),
        clusters=(
            Cluster(105.6, 36.1, 0, (
                -2.6, -3.0, -3.5, -3.9, -4.5, -5.6, -6.9, -8.2, -9.8, -11.7, -13.9, -16.1, -18.3, -20.5, -22.9,
            )),
            Cluster(293.1, 42.5, 4, (
                -1.8, -3.2, -4.5, -5.8, -7.1, -9.9, -10.3, -14.3, -14.7, -18.7, -19.9, -22.4,
            )),
            Cluster(61.9, 38.0, 8, (-7.9, -9.6, -14.2, -13.8, -18.6, -18.1, -22.8)),
            Cluster(275.7, 38.7, 14, (-20.6, -20.5, -20.7, -24.6)),
        ),
    ),
    "tgn-f": Tgn(
        k_factor_db=6.0,
        delays_ns=(
            0, 10, 20, 30, 50, 80, 110, 140, 180, 230, 280, 330, 400, 490, 600, 730, 880, 1050,
        ),
        clusters=(
            Cluster(56.2, 41.6, 0, (
                -3.3, -3.6, -3.9, -4.2, -4.6, -5.3, -6.2, -7.1, -8.2, -9.5, -11.0, -12.5, -14.3, -16.7, -19.9,
            )),
            Cluster(183.7, 55.2, 4, (
                -1.8, -2.8, -3.5, -4.4, -5.3, -7.4, -7.0, -10.3, -10.4, -13.8, -15.7, -19.9,
            )),
            Cluster(153.0, 47.4, 8, (-5.7, -6.7, -10.4, -9.6, -14.1, -12.7, -18.5)),
            Cluster(112.5, 27.2, 12, (-8.8, -13.3, -18.7)),
            Cluster(291.0, 33.0, 14, (-12.9, -14.2)),
            Cluster(62.3, 38.0, 16, (-16.3, -21.2)),
        ),
    ),
}
# fmt: on
