import contextlib

import pytest

from tests.support.page import Page


@pytest.fixture
def pages(monkeypatch):
    """Makes pages whose lists are never stale."""
    monkeypatch.setattr("reader.outputs.http.lists.FRESH_S", (0, 0))
    with contextlib.ExitStack() as stack:
        yield lambda *names, **options: stack.enter_context(contextlib.closing(Page(*names, **options)))
