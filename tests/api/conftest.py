import pytest
from support.operating import private_home


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with private_home(monkeypatch):
        yield
