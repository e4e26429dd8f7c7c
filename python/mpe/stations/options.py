"""Each station's own settings, beside those of the link, the planner, the radio and the room."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .. import _checks
from .._fields import POSITIVE, SWITCH, UNCHECKED, Rule, Settings, one_of, real, setting, whole
from ..phy.header import MAX_USER
from ..settings import FEEDBACK_ADDRESS, MAX_REPORT_PERIOD, REPORT_PERIOD
from .network.ports import ports_by_user

_PATH = Rule(str, lambda _, value: Path(value))


def _files_by_user(name: str, files: Any) -> dict[int, Path]:
    """Check a dictionary from user id to path, or a list of such pairs."""
    pairs = list(files.items() if isinstance(files, Mapping) else files)
    checked = {_checks.integer("a user id", user, 0, MAX_USER): Path(path) for user, path in pairs}
    if len(checked) < len(pairs):
        raise ValueError(f"`{name}` names a user twice, so join that user's files into one.")
    return checked


@dataclass(frozen=True)
class StationSettings(Settings):
    """What both stations have."""

    feedback: str = setting(FEEDBACK_ADDRESS, UNCHECKED, "the transmitter's address for estimates")
    air: str = setting("tcp://127.0.0.1:5600", UNCHECKED, "in a simulation: user 0's samples, and so on up")
    seconds: float | None = setting(None, POSITIVE, "stop after this long (default: at Ctrl-C)")
    record: Path | None = setting(None, _PATH, "add estimates, plans and results to this record")
    tun: str | None = setting(None, UNCHECKED, "carry IP through an interface with this address, as in 10.77.0.1/24")
    tun_name: str = setting("", UNCHECKED, "that interface's name (default: the first free one of mpe0, mpe1, ...)")
    key: Path | None = setting(None, _PATH, "a file with the secret that both ends share, for the feedback path")

    def network(self) -> dict[str, Any]:
        """Return the station blocks' arguments of the same names."""
        return {name: getattr(self, name) for name in ("tun", "tun_name", "udp", "key")}


@dataclass(frozen=True)
class BaseStationSettings(StationSettings):
    """What the transmitting end is to do."""

    send: Mapping[int, Path] | None = setting(
        None,
        Rule(dict, _files_by_user),
        "send a file, or - for standard input, to a user, and stop when all have arrived (default: the test pattern)",
    )
    patience: float = setting(60.0, POSITIVE, "give up on a file that has not moved for so many seconds")
    retransmit: bool = setting(True, SWITCH, "retransmit what is lost of files, and check that they arrive")
    continuous: bool = setting(False, SWITCH, "stream without a break, instead of in timed bursts")
    gap: float | None = setting(None, real(0, 10), "seconds between bursts (default: what the radio needs)")
    spectral_mask: bool = setting(True, SWITCH, "keep OFDM within 802.11a's spectral mask on a real radio")
    simulate: int | None = setting(None, whole(1, 64), "use a simulated radio with this many users")
    feedback_loss: float = setting(0.0, real(0, 1), "the share of the receivers' messages that is lost")
    seed: int = setting(0, whole(0), "for the channel")
    udp: Mapping[int, int] | None = setting(
        None, Rule(dict, ports_by_user), "carry the datagrams that come to a port on loopback to a user"
    )

    @property
    def has_network(self) -> bool:
        """Whether it carries IP packets or datagrams."""
        return bool(self.tun or self.udp)

    @property
    def usual_modulation(self) -> str:
        """The modulation for what it sends, unless another is chosen."""
        return "adaptive" if self.has_network else "bpsk"

    @property
    def usual_code(self) -> str:
        """The code for what it sends, unless another is chosen."""
        if self.has_network:
            return "ldpc"
        return "auto" if self.send else "none"


@dataclass(frozen=True)
class UserStationSettings(StationSettings):
    """What one user's receiving end is to do."""

    user: int | None = setting(None, whole(0, MAX_USER), "this user's id (default: 0, or the capture's)")
    tap: str = setting("forwarded", one_of(["forwarded", "ml"]), "the header's tap, or this user's ML tap")
    swap_iq: bool = setting(False, SWITCH, "undo a radio or a capture that has I and Q the wrong way round")
    report_period: float | None = setting(
        None,
        real(0, MAX_REPORT_PERIOD),
        f"seconds between reports; 0 is every frame (default: {REPORT_PERIOD:g}, but 0 for a capture)",
    )
    input: Path | None = setting(None, _PATH, "decode a SigMF capture or archive instead of a USRP's samples")
    simulate: bool = setting(False, SWITCH, "take samples from a transmitter's simulated radio")
    output: Path | None = setting(
        None, _PATH, "receive a file, or go on with one; other packets are appended; - is standard output"
    )
    save_samples: Path | None = setting(None, _PATH, "keep the samples as SigMF")
    idle: float | None = setting(None, POSITIVE, "stop once frames have come and then ceased for this many seconds")
    udp: int | None = setting(None, whole(1, 65535), "send each packet as a datagram to this port on loopback")
