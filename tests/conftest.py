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
