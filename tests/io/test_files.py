import errno
import json
import os
from pathlib import Path

import pytest

import fastfuse as ff

PART = Path(__file__).parent.parent / "stored" / "v1-checkpoint.part"
QUICK = "--rule", "linear", "--method", "gaussian"


@pytest.fixture
def full_disk(monkeypatch):
    def fail(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fail)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_no_result_replaces_counts(cli, example, tmp_path, encoding):
    path = tmp_path / "counts.json"
    path.write_text(PART.read_text(), encoding)
    assert "counts would be lost" in cli("analyze", example, "--out", path, code=2).stderr
    with pytest.raises(ff.InputError, match="counts would be lost"):
        ff.sweep(ff.Network(1, 1), method="gaussian").save(path)
    assert path.read_text(encoding) == PART.read_text()


def test_a_replaced_file_keeps_its_mode(cli, example, tmp_path):
    path = tmp_path / "rates.csv"
    path.touch()
    path.chmod(0o604)
    cli("analyze", example, *QUICK, "--out", path)
    assert (path.stat().st_mode & 0o777, path.read_text()[:4]) == (0o604, "rule")


def test_a_fifo_is_written_into_but_is_no_checkpoint(cli, example, tmp_path):
    os.mkfifo(path := tmp_path / "pipe.json")
    reader = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    printed = cli("analyze", example, *QUICK, "--json", "--out", path).data
    assert json.loads(os.read(reader, 1 << 16)) == printed
    assert "counts need a file" in cli("simulate", example, "--checkpoint", path, code=2).stderr
    assert path.is_fifo()
    os.close(reader)


@pytest.mark.parametrize(
    "command",
    [
        "design --budget 3 --out kept.toml",
        "analyze --method gaussian --out kept.csv",
        "allocate --budget 3 --plot kept.svg",
    ],
)
def test_a_result_is_shown_when_the_disk_is_full(cli, tmp_path, monkeypatch, full_disk, command):
    monkeypatch.chdir(tmp_path)
    Path("net.toml").write_text(
        "[network]\nnoise_var = [0.03, 0.04]\nsnr = 0.5\ngain = 1\nchannel_noise = 0.1"
    )
    (kept := Path(command.split()[-1])).write_text("before")
    result = cli(*command.split(), "net.toml", code=1)
    assert "Pd" in result.stdout
    assert result.stderr.endswith(f"error: cannot write {kept}: No space left on device\n")
    assert (kept.read_text(), len(os.listdir())) == ("before", 2)
