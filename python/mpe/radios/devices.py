"""The real radios, by the name of their driver."""

from .soapy import Soapy
from .usrp import Usrp

DEVICES: dict[str, type[Usrp] | type[Soapy]] = {"uhd": Usrp, "soapy": Soapy}
