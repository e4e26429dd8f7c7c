"""Which user has which address. Every call is given the time."""

from typing import NamedTuple

from .ip import Interface, Subnets

_PRESENT_SECONDS = 5.0  # after an announcement, of which one comes each second
LEASE_SECONDS = 60.0  # for which a silent user keeps its addresses, so that it can be started again


class _Lease(NamedTuple):
    addresses: frozenset[bytes]
    renewed: float


class Routes:
    """The first user to announce an address has it. One thread may announce while others look up."""

    def __init__(self, subnets: Subnets) -> None:
        self._subnets = subnets
        self._leases: dict[int, _Lease] = {}
        self._owners: dict[bytes, int] = {}

    def announce(self, user: int, wanted: tuple[Interface, ...], now: float) -> None:
        """Give a user these addresses in place of any others, or raise a ValueError and change nothing."""
        leases = {each: lease for each, lease in self._leases.items() if now < lease.renewed + LEASE_SECONDS}
        for interface in wanted:
            self._check(interface)
            owner = self._owners.get(interface.ip.packed)
            if owner != user and owner in leases:
                raise ValueError(f"{interface.ip} is user {owner}'s. Give user {user} another address.")
        leases[user] = _Lease(frozenset(interface.ip.packed for interface in wanted), now)
        self._owners = {address: each for each, lease in leases.items() for address in lease.addresses}
        self._leases = leases

    def _check(self, interface: Interface) -> None:
        ours = self._subnets.interfaces
        address = interface.ip
        if address.packed in self._subnets.own:
            raise ValueError(f"{address} is the base station's. Give the user another address.")
        if self._subnets.is_for_all(address.packed) or not any(address in each.network for each in ours):
            networks = " or ".join(str(each.network) for each in ours)
            raise ValueError(f"{address} is no host of the base station's {networks}. Give the user one that is.")

    def users_for(self, destination: bytes, now: float) -> list[int]:
        """Return the users that a packet goes to."""
        if self._subnets.is_for_all(destination):
            return [user for user, lease in self._leases.items() if now < lease.renewed + _PRESENT_SECONDS]
        owner = self._owners.get(destination)
        return [] if owner is None else [owner]

    def is_own(self, user: int, source: bytes) -> bool:
        """Whether a user has announced an address."""
        return self._owners.get(source) == user

    def users(self) -> list[int]:
        """Return those that have addresses."""
        return list(self._leases)
