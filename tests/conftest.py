import logging
import os

import pytest

import momentmap as mm
from tests.support import CURVED, LINEAR, REAL_DATA

os.environ |= {"MLFLOW_DISABLE_TELEMETRY": "true", "DVC_NO_ANALYTICS": "1"}
for name in ("MLFLOW_TRACKING_URI", "DVC_ROOT", "DVC_EXP_NAME", "HYDRA_FULL_ERROR"):
    os.environ.pop(name, None)


def pytest_runtest_setup(item):
    if item.get_closest_marker("needs_real_data") and not REAL_DATA.is_dir():
        pytest.skip("the public data files are not here")


@pytest.fixture
def caplog(caplog):
    """Older versions of pytest hear only the loggers that propagate."""
    logger = logging.getLogger("momentmap")
    logger.addHandler(caplog.handler)
    yield caplog
    logger.removeHandler(caplog.handler)


@pytest.fixture(scope="session")
def linear_draws():
    return mm.simulate(LINEAR, 400, workers=1)


@pytest.fixture(scope="session")
def curved_draws():
    return mm.simulate(CURVED, 1_500, workers=1)


@pytest.fixture(scope="session")
def curved_validation():
    return mm.simulate_validation(CURVED, 40, workers=1)
