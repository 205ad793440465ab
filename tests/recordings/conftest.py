import pytest
from planted import counts


@pytest.fixture
def raw(tmp_path):
    counts().astype("i1").tofile(tmp_path / "x.cs8")
    return tmp_path / "x.cs8"


@pytest.fixture
def detect(cli):
    return lambda *arguments, **options: cli("detect", *arguments, "--json", **options)
