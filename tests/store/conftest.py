import pytest

from tests.support.processes import Processes


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture
def db(tmp_path):
    return tmp_path / "reads.db"
