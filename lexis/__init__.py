"""Epidemiological follow-up on several timescales. Importing lexis registers `df.lexis`."""

from lexis import datasets
from lexis import frames as _frames
from lexis.accessor import Lexis
from lexis.curves import *  # noqa: F403
from lexis.errors import LexisError, LexisWarning
from lexis.followup.breaks import every
from lexis.followup.dates import decimal_year, to_date
from lexis.followup.epi import from_epi
from lexis.io import *  # noqa: F403
from lexis.kernels.runtime import set_threads
from lexis.models import *  # noqa: F403
from lexis.models.multistate import *  # noqa: F403
from lexis.population.life import cumulative_risk
from lexis.population.ratetable import RateTable

__version__ = "0.1.0"

__all__ = [
    "Lexis",
    "LexisError",
    "LexisWarning",
    "RateTable",
    "cumulative_risk",
    "datasets",
    "decimal_year",
    "every",
    "from_epi",
    "set_threads",
    "to_date",
]

_frames.register(Lexis)
