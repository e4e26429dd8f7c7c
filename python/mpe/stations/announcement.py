"""A user station's settings on the feedback path, and how they differ from the base station's."""

import math
from typing import Any

from .. import _checks
from ..blocks._pmt import Fields, Pmt, dictionary
from ..mac.transfer.records import Progress
from ..phy.header import MAX_USER, NEWEST_VERSION
from ..settings import LinkSettings

VERSION = 1
_KEY = "settings_of"
_READS = "header_version"  # the newest that the receiver reads
_ADDRESSES = "addresses"  # of its interface, with commas between them
_READS_IF_UNSAID = 2
_SAME_RATE = 2e-4  # relative: what a receiver's clock tracking takes up
_SAME_FREQUENCY = 0.05  # of the sample rate: a receiver may be tuned off on purpose, to cancel its crystal's error


def encode_announcement(user: int, link: LinkSettings, frequency: float | None, addresses: str = "") -> Pmt:
    """Return the message. It is also a stream's progress for nobody, which older base stations pass over in silence."""
    nobody = Progress(attempt=0, have=0, limit=0, digest=bytes(8), state="waiting")._asdict()
    own = {_KEY: user, "frequency": frequency, _READS: NEWEST_VERSION, **link.as_dict()}
    own[_ADDRESSES] = addresses or None
    return dictionary({**nobody, "user": MAX_USER + 1, "version": VERSION, **own})


def is_announcement(fields: Fields) -> bool:
    """Whether a dictionary from the feedback path is one."""
    return _KEY in fields.raw


def newest_header(fields: Fields) -> int:
    """Return the newest version of the header that an announcement's receiver reads."""
    return _checks.integer(_READS, fields.get(_READS, _READS_IF_UNSAID), 1)


def announced_addresses(fields: Fields) -> str:
    """Return the addresses of an announcement's user, unchecked, or an empty string."""
    return str(fields.get(_ADDRESSES, ""))


def _shown(value: Any) -> str:
    return f"{value:.9g}" if isinstance(value, float) else _checks.shown(value).strip("'")


def disagreement(fields: Fields, link: LinkSettings, frequency: float | None) -> tuple[int, str]:
    """Return an announcement's user, and a sentence on each setting that differs from ours, or an empty string."""
    user = _checks.integer(_KEY, fields[_KEY], 0, MAX_USER)
    theirs = LinkSettings.among({name: fields[name] for name in link.declared() if name in fields.raw})
    differing = {}
    for name, ours in link.as_dict().items():
        value = getattr(theirs, name)
        is_same = math.isclose(value, ours, rel_tol=_SAME_RATE) if isinstance(ours, float) else value == ours
        if not is_same and link.applies(name) and theirs.applies(name):
            differing[name] = value, ours
    if frequency is not None and "frequency" in fields.raw:
        tuned = _checks.positive("frequency", fields["frequency"])
        if abs(tuned - frequency) > _SAME_FREQUENCY * link.sample_rate:
            differing["frequency"] = tuned, frequency
    sentences = (
        f"user {user} has `{name}` {_shown(value)}, but this end has {_shown(ours)}."
        for name, (value, ours) in differing.items()
    )
    return user, " ".join(sentences)
