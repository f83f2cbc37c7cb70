import pytest


@pytest.fixture
def in_one_process(monkeypatch):
    """Skip the test of determinism, for which `check` starts further processes."""
    monkeypatch.setattr("ftgr_mpi.checking.search.compare_processes", lambda *_, **__: None)
