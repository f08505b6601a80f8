"""Settings for every test: repeatable, quick property tests, and no window for plots."""

import os

import pytest
from hypothesis import HealthCheck, settings

from csimage import _core
from csimage._runtime import use_isa

os.environ["MPLBACKEND"] = "Agg"

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("quick")


@pytest.fixture(params=_core.available_isas())
def isa(request):
    """Run a test on each instruction set of this machine."""
    default = _core.active_isa()
    use_isa(request.param)
    yield request.param
    use_isa(default)
