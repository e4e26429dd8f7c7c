"""The real radios, by the name of their driver."""

from .usrp import Usrp

DEVICES = {"uhd": Usrp}
