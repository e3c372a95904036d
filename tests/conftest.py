import os

import pytest
from hypothesis import HealthCheck, settings

from tests.support import Backend

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=20,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("thorough", settings.get_profile("seeded"), max_examples=200)
settings.load_profile(os.environ.get("LEXIS_EXAMPLES", "seeded"))


@pytest.fixture(params=["pandas", "polars"])
def eager(request):
    """Converts to each library that holds all rows in memory."""
    return Backend(request.param)


@pytest.fixture(params=["pandas", "polars", "lazy", "dask"])
def backend(request, monkeypatch):
    """Converts to each library. Lazy and Dask frames come in several batches."""
    if request.param == "lazy":
        from lexis.frames import lazy_polars

        monkeypatch.setattr(lazy_polars, "BATCH_ROWS", 1000)
    return Backend(request.param)
