"""The selector `all`."""

import numpy as np

from .._arrays import IntArray
from .offer import Offer


def everyone(offer: Offer) -> IntArray:
    """Take every user, in order. Under a cap, take those with the highest priority times strength."""
    return np.sort(np.argsort(-offer.priorities * offer.strengths, kind="stable")[: offer.max_users])
