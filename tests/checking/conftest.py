import pytest

from ftgr_mpi.checking import search


@pytest.fixture
def no_other_processes(monkeypatch):
    """Leave out the replay in other processes, which takes most of a small check's time."""
    monkeypatch.setattr(search, "compare_processes", lambda *arguments: None)
