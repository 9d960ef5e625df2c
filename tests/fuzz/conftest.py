"""Each fuzz test runs once a seed: a few here, and very many under tools/fuzz.py."""

import os

import numpy as np
import pytest


def pytest_generate_tests(metafunc):
    first, count = map(int, os.environ.get("GEN2READER_FUZZ_SEEDS", "0,3").split(","))
    metafunc.parametrize("seed", range(first, first + count))


@pytest.fixture
def rng(seed):
    return np.random.default_rng(seed)
