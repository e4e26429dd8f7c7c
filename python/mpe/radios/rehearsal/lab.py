"""Running programs on the test devices, where no driver can search a network."""

import os
import struct
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

B210 = "type=rehearsal,product=B210"
TWO_X310S = "type=rehearsal,product=X310,boards=2"
DONGLES = ("00000001", "00000002", "00000003", "00000004")
ISOLATED = ("unshare", "-rn", "sh", "-c", 'PATH=$PATH:/usr/sbin:/sbin ip link set lo up && exec "$@"', "sh")
_EMISSION = struct.Struct("=9d2qd")  # as in air.hpp


def require_namespaces(prefix: Sequence[str], need: str) -> None:
    """Raise a ValueError that starts with `need`, unless a command runs after a prefix such as `ISOLATED`."""
    trial = subprocess.run([*prefix, "true"], capture_output=True, text=True, check=False)
    if trial.returncode:
        raise ValueError(
            f"{need}, and none can be made ({trial.stderr.strip()}). "
            "Install iproute2, and allow unprivileged user namespaces or use sudo."
        )


class Emission(NamedTuple):
    """What the transmitter last radiated."""

    sample_rate: float
    carriers: tuple[float, ...]  # of each antenna
    samples: int  # so far
    until: float  # on the monotonic clock


class Lab:
    """One air, kept in a folder, and the devices on it.

    Args:
        devices: The folder that `build.built` returns.
        dongles: The serials of the RTL-SDRs.
    """

    def __init__(self, folder: Path, devices: Path, dongles: Sequence[str] = DONGLES) -> None:
        require_namespaces(ISOLATED, "the test devices run in a network namespace")
        self.folder = folder
        libraries = filter(None, [str(devices), os.environ.get("LD_LIBRARY_PATH")])
        self._variables = {
            "GR_MPE_LAB": str(folder),
            "GR_MPE_DONGLES": ",".join(dongles),
            "UHD_MODULE_PATH": str(devices / "uhd"),
            "LD_LIBRARY_PATH": os.pathsep.join(libraries),
        }

    def start(self, command: Sequence[str | Path], **options: Any) -> subprocess.Popen[Any]:
        """Start a program in the lab, with a loopback of its own. The options are `subprocess.Popen`'s."""
        return subprocess.Popen([*ISOLATED, *command], env=os.environ | self._variables, **options)

    def unplug(self, serial: str) -> None:
        """Pull a device's cable."""
        (self.folder / f"unplugged-{serial}").touch()

    def emission(self) -> Emission:
        """Return what is on the air."""
        with (self.folder / "air").open("a+b") as air:
            air.seek(0)
            values = _EMISSION.unpack(air.read(_EMISSION.size).ljust(_EMISSION.size, b"\0"))
        antennas, samples, until = values[9:]
        return Emission(values[0], values[1 : 1 + antennas], samples, until)
