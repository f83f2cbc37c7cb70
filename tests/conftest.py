import pytest
from hypothesis import HealthCheck, settings

from tests.support.commands import call

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def work(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def ftgr(work, monkeypatch, capsys):
    """The command, run inside this process and without MPI, because that is quick."""
    return lambda *args: call(args, monkeypatch, capsys)


@pytest.fixture(autouse=True)
def two_hash_seeds(monkeypatch):
    """Each seed costs a process. The tests of that comparison itself ask for all of them."""
    monkeypatch.setattr("ftgr_mpi.checking.determinism.HASH_SEEDS", range(1, 3))
