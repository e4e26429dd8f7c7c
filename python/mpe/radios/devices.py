"""The real radios, by the name of their driver."""

from .. import _checks
from ..settings import RadioSettings
from .radio import Radio, receive_tuning, transmit_tuning
from .soapy import Soapy
from .usrp import Usrp

DEVICES: dict[str, type[Usrp] | type[Soapy]] = {"uhd": Usrp, "soapy": Soapy}


def drivers(transmits: bool) -> list[str]:
    """Return the names of the drivers that can transmit, or of those that can receive."""
    return [name for name, kind in DEVICES.items() if kind.abilities.transmits or not transmits]


def make_radio(settings: RadioSettings, transmits: bool) -> Radio:
    """Return the radio that the settings ask for, not yet opened."""
    driver = _checks.choice("radio", settings.radio, drivers(transmits))
    check_tuning = transmit_tuning if transmits else receive_tuning
    check_tuning(settings)
    return DEVICES[driver](settings)
