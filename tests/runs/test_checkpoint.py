"""Checkpoints and shards."""

import errno
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from naive import NETWORKS

import fastfuse as ff
from fastfuse.runs import checkpoint, stored, study

NET = NETWORKS["b"]
SAMPLES = Path(__file__).parents[1] / "stored"


@pytest.fixture
def file(tmp_path):
    return tmp_path / "run.json"


def run(file=None, net=NET, **options):
    return ff.simulate(net, checkpoint=file, **{"trials": 100_001, "rng": 1} | options)


@pytest.mark.parametrize(
    "options",
    [{}, {"threshold": [3, 5]}, {"method": "importance", "pfa": 1e-6}, {"method": "waveform"}],
    ids=str,
)
def test_more_trials_extend_a_run(file, options):
    assert run(file, trials=30_001, **options) == run(trials=30_001, **options)
    seen = []
    extended = run(file, rng=None, progress=lambda done, total: seen.append(done), **options)
    assert extended == run(**options)
    assert seen[0] == 30_001


def test_a_stored_histogram_answers_another_pfa(file):
    run(file)
    assert run(file, pfa=0.3) == run(pfa=0.3)


def test_a_run_that_stopped_by_precision_stays_stopped(file):
    first = run(file, rtol=0.03)
    assert run(file, rtol=0.03) == first
    assert run(file, rtol=0.01, trials=1e7) == run(rtol=0.01, trials=1e7)


@pytest.mark.parametrize(
    "stop", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT], ids=lambda s: s.name
)
def test_a_killed_run_resumes(file, stop):
    # A signal that can be caught must save by itself, so the timer is off for it.
    program = f"""
import signal, time, fastfuse as ff, fastfuse.runs.checkpoint as module
signal.signal(signal.SIGINT, signal.default_int_handler)
module.SAVE_SECONDS, module._COST = {0 if stop == signal.SIGKILL else 1e6}, 1e9
def pause(done, total):
    print(done, flush=True)
    while True:
        time.sleep(0.01)
ff.simulate(ff.Network(1, 1), trials=4e7, rng=1, checkpoint={str(file)!r}, progress=pause)
"""
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", program], **streams) as child:
        done = int(child.stdout.readline())
        child.send_signal(stop)
        assert child.wait() == -stop
    assert 0 < json.loads(file.read_text())["jobs"][0]["end"] == done < 4e7
    assert run(file, ff.Network(1, 1), trials=4e7) == run(None, ff.Network(1, 1), trials=4e7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rng": 2}, "another seed"),
        ({"net": NET.replace(samples=11)}, r"another scenario \(it differs in samples"),
        ({"rule": "linear"}, "another rule"),
        ({"threshold": 3}, "another rule, grid or request"),
        ({"method": "waveform"}, "another method"),
        ({"trials": 5000}, "already holds 100,001 trials"),
    ],
)
def test_a_foreign_file_is_refused_and_kept(file, options, message):
    run(file)
    before = file.read_bytes()
    with pytest.raises(ff.InputError, match=message):
        run(file, **options)
    assert file.read_bytes() == before


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[: len(data) // 2], "damaged"),
        (lambda data: data.replace(b'"end": 100001', b'"end": 100002'), "checksum"),
        (lambda data: data.replace(b'"version": 1', b'"version": 7'), "format version 7"),
        (lambda data: b"my notes", "not a fastfuse checkpoint"),
    ],
)
def test_a_damaged_file_is_refused_and_kept(file, damage, message):
    run(file)
    file.write_bytes(before := damage(file.read_bytes()))
    with pytest.raises(ff.InputError, match=message):
        run(file)
    assert file.read_bytes() == before


def test_a_full_disk_destroys_nothing(file, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    run(file)
    before = file.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"cannot write .*run.json: No space left"):
        run(file, trials=1e6)
    assert [path.read_bytes() for path in file.parent.iterdir()] == [before]


def test_a_disk_that_fills_in_mid_run_costs_no_result(cli, example, file, monkeypatch):
    def fills(descriptor):
        if file.exists():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fills)
    monkeypatch.setattr(checkpoint, "SAVE_SECONDS", 0)
    monkeypatch.setattr(checkpoint, "_COST", 1e99)
    with pytest.warns(ff.FastfuseWarning, match="No space left.*keeps its last save") as caught:
        assert run(file, trials=1e6) == run(trials=1e6)
    assert len(caught) == 2
    file.unlink()
    part = cli("simulate", example, "--seed", 1, "--shard", "0/99", "--out", file, code=1)
    assert "error: cannot write" in part.stderr


def test_a_sweep_that_would_outgrow_its_file_stops_early(file, monkeypatch):
    monkeypatch.setattr(stored, "MAX_BYTES", 2**21)
    with pytest.raises(ff.InputError, match="split the grid"):
        ff.sweep(NET, samples=range(1, 999), trials=1e4, checkpoint=file)
    assert 0 < sum("counts" in entry for entry in stored.read(file)[1]) < 40


def counting(level):
    return lambda reports: (reports > level).sum()


RARE = {"net": ff.Network(0.1, 0.1, sensors=4), "threshold": 0.5, "trials": 1e5}


def test_rules_that_differ_only_on_rare_trials_do_not_share_counts(file):
    first, rule = run(file, rule=counting(5), **RARE), counting(5)
    assert run(file, rule=rule, **RARE) == first
    with pytest.raises(ff.InputError, match="another rule: the code of '<lambda>'"):
        run(file, rule=counting(6), **RARE)

    header, (entry,) = stored.read(file)
    stored.write(file, header, [entry | {"code": {"python": "cpython-39", "digest": "other"}}])
    with pytest.warns(ff.FastfuseWarning, match="cannot be verified.*another Python"):
        assert run(file, rule=rule, **RARE) == first


def test_a_released_checkpoint_of_a_function_resumes_with_a_warning(file):
    shutil.copy(SAMPLES / "v1-function.part", file)
    options, seen = RARE | {"rule": counting(2), "trials": 2e4}, []
    for _ in range(2):
        with pytest.warns(ff.FastfuseWarning, match="cannot be verified"):
            resumed = run(file, progress=lambda done, total: seen.append(done), **options)
    assert seen[0] == 10_000
    assert resumed == run(**options)


@pytest.mark.parametrize("command", ["simulate", "sweep --method exact --sensors 2"])
def test_merge_shows_what_an_interrupted_checkpoint_has(cli, example, file, command):
    flags = "--rule", "linear,equal,lrt", "--trials", 1e4, "--checkpoint", file, "--json"
    whole = cli(*command.split(), example, *flags).data
    header, entries = stored.read(file)
    blank = [{key: entry[key] for key in ("key", "point", "request")} for entry in entries]
    stored.write(file, header, [*entries[:2], blank[2]])
    shown = cli("merge", file, "--json")
    assert shown.data["rows"] == whole["rows"][:2]
    assert re.search("nothing yet for .*rule=lrt", shown.stderr)
    stored.write(file, header, blank)
    assert "holds no results yet" in cli("merge", file, code=2).stderr


def test_a_part_does_not_replace_another(cli, example, file, tmp_path):
    command = "simulate", example, "--rule", "linear", "--trials", 1e4, "--seed", 1, "--out", file
    for _ in range(2):
        cli(*command, "--shard", "0/2", "--checkpoint", tmp_path / "first")
    before = file.read_bytes()
    refused = cli(*command, "--shard", "1/2", "--checkpoint", tmp_path / "second", code=2)
    assert "another shard" in refused.stderr
    assert file.read_bytes() == before


@pytest.fixture
def shard(cli, example, tmp_path):
    def make(command, index, *flags, name=None):
        path = tmp_path / (name or f"part{index}")
        cli(*command.split(), example, "--shard", f"{index}/3", "--out", path, *flags)
        return path

    return make


@pytest.mark.parametrize(
    "command",
    [
        "simulate --seed 1 --trials 100003 --pfa 0.1,0.01",
        "simulate --seed 1 --trials 20003 --rule lrt --method importance --pfa 1e-9",
        "sweep --seed 1 --trials 20003 --bits 1,2 --sensors 5,8",
        "sweep --method exact --bits 1,2 --sensors 3 --rule linear,lrt",
    ],
)
def test_shards_merge_into_the_whole_run(cli, example, shard, command, tmp_path):
    parts = [shard(command, index) for index in (2, 0, 1)]
    merged = cli("merge", *parts, "--json", "--plot", tmp_path / "merged.png").data
    assert merged == cli(*command.split(), example, "--json").data


def test_merging_refuses_what_does_not_belong(cli, shard, monkeypatch):
    command = "simulate --rule linear --trials 1e4 --seed 1"
    first, second = shard(command, 0), shard(command, 1)

    def refusal(*parts):
        return cli("merge", first, *parts, code=2).stderr

    assert "missing: 1-2" in refusal()
    assert "duplicate" in refusal(second, shutil.copy(second, second.with_name("copy")))
    assert "another seed" in refusal(shard(command, 1, "--seed", 2, name="seed"))
    assert "another scenario" in refusal(shard(command, 1, "--bits", 2, name="bits"))
    assert "another number of trials" in refusal(shard(command, 1, "--trials", 2e4, name="long"))
    header, entries = stored.read(second)
    stored.write(second, header, [{key: entries[0][key] for key in ("key", "point", "request")}])
    assert "not finished; run shard 1/3 again" in refusal(second)
    monkeypatch.setattr(study, "STREAM_VERSION", 2)
    assert "another stream version" in refusal(shard(command, 1, name="stream"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--shard 3/3 --seed 1 --out {}", "I from 0 to N - 1"),
        ("--shard 0/3 --out {}", "needs a seed"),
        ("--shard 0/3 --seed 1", "needs --out"),
        ("--shard 0/3 --seed 1 --rtol 0.1 --out {}", "cannot stop by rtol"),
        ("--checkpoint {0} --out {0}", "would overwrite"),
    ],
)
def test_bad_flags_are_refused(cli, example, file, flags, message):
    assert message in cli("simulate", example, *flags.format(file).split(), code=2).stderr
    assert not file.exists()


def rounded(rows):
    """Other builds of SciPy may round otherwise."""
    return [
        {
            k: pytest.approx(v, rel=1e-9, abs=0) if isinstance(v, float) else v
            for k, v in row.items()
        }
        for row in rows
    ]


@pytest.mark.parametrize("name", ["checkpoint", "importance", "sweep"])
def test_files_of_format_1_open_whole(cli, name):
    expected = json.loads((SAMPLES / f"v1-{name}.result.json").read_text())
    found = cli("merge", *SAMPLES.glob(f"v1-{name}.part*"), "--json").data
    assert found["scenario"] == expected["scenario"]
    assert found["rows"] == rounded(expected["rows"])


def test_a_checkpoint_of_format_1_resumes(cli, file):
    """It also fails if a change gives a seed other trials without raising the stream version."""
    shutil.copy(SAMPLES / "v1-checkpoint.part", file)
    command = "simulate", SAMPLES / "v1-scenario.toml", "--trials", 9000, "--json"
    resumed, fresh = cli(*command, "--checkpoint", file).data, cli(*command).data
    assert resumed["rows"] == rounded(fresh["rows"])
