"""Makes property-based tests quick and repeatable, shares two fixtures, and lets CI forbid skipped tests."""

import os

import pytest
from hypothesis import HealthCheck, settings

from tests.support.processes import Processes

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, and the products here are small
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture
def db(tmp_path):
    return tmp_path / "reads.db"


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("GEN2READER_NO_SKIPS") and reporter.stats.get("skipped"):
        reporter.write_line("\nGEN2READER_NO_SKIPS is set, so the skipped tests fail this run.", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
