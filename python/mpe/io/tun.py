"""A TUN interface that lasts as long as its descriptor, so that even a killed station leaves none behind."""

import errno
import fcntl
import io
import os
import re
import struct
import sys
from collections.abc import Sequence

from .. import _checks
from ..mac.network.ip import Interface

ANY_NAME = "mpe%d"  # the kernel fills in the first free number
_DEVICE = "/dev/net/tun"
_REQUEST = struct.Struct("16sH22x")  # Linux's ifreq: a name and flags
_EXCLUSIVE = 0x8000  # IFF_TUN_EXCL
_LONGEST_PACKET = 65535
_WITHOUT_ROOT = "Run it as root, or inside unshare -rn, or use `udp` instead."


def _refusal(error: OSError, name: str) -> str:
    if error.errno in (errno.EPERM, errno.EACCES):
        return f"`tun` needs the right to make an interface (CAP_NET_ADMIN). {_WITHOUT_ROOT}"
    if error.errno in (errno.EBUSY, errno.EINVAL, errno.EEXIST):
        return f"the interface {name} exists already. Give another `tun_name`, or leave it out."
    return f"`tun` cannot use {_DEVICE}: {error.strerror}. Run modprobe tun, or give the container that device."


class Tun:
    """Makes the interface, gives it its addresses and its MTU, and brings it up. It raises a ValueError if it cannot.

    Attributes:
        name: The interface's.
    """

    def __init__(self, addresses: Sequence[Interface], mtu: int, name: str = "") -> None:
        if sys.platform != "linux":
            raise ValueError("`tun` needs Linux. Use `udp` instead.")
        if name and not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,14}", name):
            raise ValueError(f"tun_name must be up to 15 letters, digits or dashes, but got {_checks.shown(name)}.")
        try:
            self._file = io.FileIO(os.open(_DEVICE, os.O_RDWR | os.O_NONBLOCK), "r+")
        except OSError as error:
            raise ValueError(_refusal(error, name)) from None
        try:
            self.name = self._create(name)
            self._configure(addresses, mtu)
        except BaseException:
            self.close()
            raise

    def _create(self, name: str) -> str:
        """pyroute2's own call makes an interface that outlives the process, so only its constants serve."""
        from pyroute2.netlink.rtnl.ifinfmsg import IFT_NO_PI, IFT_TUN, tuntap

        request = _REQUEST.pack((name or ANY_NAME).encode(), IFT_TUN | IFT_NO_PI | _EXCLUSIVE)
        try:
            answer = fcntl.ioctl(self._file, tuntap.TUNSETIFF, request)
        except OSError as error:
            raise ValueError(_refusal(error, name)) from None
        return str(_REQUEST.unpack(answer)[0].rstrip(b"\0").decode())

    def _configure(self, addresses: Sequence[Interface], mtu: int) -> None:
        from pyroute2 import IPRoute, NetlinkError

        with IPRoute() as netlink:
            taken = {each.get_attr("IFA_LOCAL") or each.get_attr("IFA_ADDRESS") for each in netlink.get_addr()}
            (index,) = netlink.link_lookup(ifname=self.name)
            netlink.link("set", index=index, mtu=mtu, state="up")
            for address in addresses:
                if str(address.ip) in taken:
                    raise ValueError(f"this computer has the address {address.ip} already. Give `tun` another.")
                try:
                    netlink.addr("add", index=index, address=str(address.ip), prefixlen=address.network.prefixlen)
                except NetlinkError as error:
                    cure = " IPv6 may be turned off here." if address.version == 6 else ""
                    raise ValueError(f"`tun` cannot have {address}: {os.strerror(error.code)}.{cure}") from None

    def fileno(self) -> int:
        return self._file.fileno()

    def read(self) -> bytes | None:
        """Return the next packet that this computer sends, or None if none waits."""
        return self._file.read(_LONGEST_PACKET)

    def write(self, packet: bytes) -> None:
        """Hand this computer a packet."""
        self._file.write(packet)

    def close(self) -> None:
        """Remove the interface."""
        self._file.close()
