"""Standard input, and other sources that can be read only once."""

import io
import itertools
import json
import os
import signal
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import soundfile
from planted import AUTO, BURSTS, counts, rows, spans
from typer.testing import CliRunner

import fastfuse as ff
from fastfuse.cli.main import app

DATA = counts().astype("i1").tobytes()
QUIET = np.random.default_rng(3).normal([3.3, -2], 10, (1 << 17, 2)).round().astype("i1").tobytes()


class Trickle:
    def __init__(self, pieces):
        self.pieces, self.given = iter(pieces), 0

    def read(self, size):
        self.given += len(piece := next(self.pieces, b""))
        return piece


@pytest.mark.parametrize("track", [None, 4096])
def test_a_pipe_reports_each_burst_as_it_ends(track):
    data, delays = QUIET + DATA, []
    pipe = Trickle(data[at : at + 77] for at in range(0, len(data), 77))

    def heard(row):
        delays.append(pipe.given // 2 - row["end"])

    found = ff.detect(pipe, 32, 1e-9, 100, track, format="cs8", on_burst=heard)
    assert spans(found) == [(start + 2**17, end + 2**17) for start, end in BURSTS]
    assert len(delays) == 2
    assert 100 < min(delays) <= max(delays) < 100 + 4 * 32


def test_a_pipe_waits_out_its_padding():
    with pytest.warns(ff.FastfuseWarning, match="runs of zeros"):
        found = ff.detect(Trickle([bytes(1 << 19), DATA]), 32, 1e-9, format="cs8")
    assert spans(found) == [(start + 2**18, end + 2**18) for start, end in BURSTS]


def test_a_pipe_runs_in_constant_memory():
    peaks = []
    for repeats in (20, 200):
        tracemalloc.start()
        found = ff.detect(Trickle(itertools.repeat(QUIET, repeats)), format="cs8", trace=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert found.windows == repeats * 512
    assert peaks[1] < 1.2 * peaks[0]


def test_standard_input_gives_what_the_file_gives(detect, raw):
    def run(*flags, data=DATA):
        return CliRunner().invoke(app, ["detect", "-", *map(str, (*AUTO, *flags))], input=data)

    expected = detect(raw, *AUTO, "--noise", "0:3000").data
    found = json.loads(run("--format", "cs8", "--noise", "0:3000", "--json").stdout)
    assert found | {"recordings": expected["recordings"]} == expected
    assert "Bursts: 2." in run("--format", "cs8").stdout
    assert json.loads(run("--format", "cs8", "--json", data=QUIET).stdout)["rows"] == []
    assert "give --format" in run().stderr
    assert "holds no samples" in run("--format", "cs8", data=b"").stderr
    assert "is truncated" in run("--format", "cs8", data=DATA[:-1]).stderr
    assert "raw samples or WAV" in run("--format", "npy").stderr


def test_a_named_pipe_of_wav(detect, tmp_path, in_background):
    soundfile.write(sound := io.BytesIO(), counts() / 128, 250_000, format="WAV")
    os.mkfifo(fifo := tmp_path / "live.wav")
    in_background(fifo.write_bytes, sound.getvalue())
    assert rows(detect(fifo, *AUTO).data) == BURSTS


def test_ctrl_c_ends_a_live_pipe_and_keeps_its_bursts(tmp_path):
    flags = [*map(str, AUTO), "--format", "cs8", "--out", tmp_path / "b.json"]
    command = [sys.executable, "-m", "fastfuse", "detect", "-", *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        try:
            child.stdin.write(QUIET + DATA)
            child.stdin.flush()
            lines = [child.stdout.readline() for _ in range(3)]  # while the pipe is still open
            child.send_signal(signal.SIGINT)
            assert b"Bursts: 2." in child.stdout.read()
            assert child.wait() == 130
        finally:
            child.kill()
    assert int(lines[2].split()[0]) == 2**17 + BURSTS[1][0]
    assert len(json.loads((tmp_path / "b.json").read_text())["rows"]) == 2
