"""Why a cell has a fit, or has none. The numbers are written to files and never change."""

from enum import IntEnum

import numpy as np

from xfpl.core.public import public


@public
class Status(IntEnum):
    """Values of the ``status`` variable of a parameter Dataset."""

    GOOD = 0
    NO_DATA = 1
    TOO_FEW = 2
    CONSTANT = 3
    NOT_CONVERGED = 4
    NO_VALID_DISTRIBUTION = 5
    CONSTRAINT_VIOLATED = 6
    TOO_FEW_DISTINCT = 7
    IMPLAUSIBLE = 8
    OUTSIDE_MODEL = 9
    SHARED_DAYS = 10


STATUS_ATTRS = {
    "long_name": "status of the fit",
    "flag_values": np.array(list(Status), dtype=np.int8),
    "flag_meanings": " ".join(status.name.lower() for status in Status),
}
