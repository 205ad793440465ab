"""The Slurm examples of docs/clusters.md, made small, on a one-node Slurm of our own.

`make slurm` runs this. It needs Debian's slurm-wlm and munge, and listens on loopback only.
"""

import getpass
import ipaddress
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import pytest

import fastfuse as ff
from fastfuse.runs import stored

PAGE = (Path(__file__).parents[2] / "docs" / "clusters.md").read_text()
SHARD_SECONDS = 9  # of CPU time: past the first periodic save, and well short of the second
CONFIGURATION = """
ClusterName=fastfuse
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthInfo=socket={folder}/munge.socket
SlurmUser={user}
SlurmdUser={user}
StateSaveLocation={folder}
SlurmdSpoolDir={folder}
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000
PartitionName=all Nodes=ALL Default=YES
"""


def output(*command):
    return subprocess.check_output(list(map(str, command)), text=True).strip()


def wait_for(condition):
    deadline = time.monotonic() + 900  # only so that a failure ends
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.2)


def jobs(*filters):
    return output("squeue", "--noheader", "--format=%i", *filters).split()


def free_ports():
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        return a.getsockname()[1], b.getsockname()[1]


def example_with(word, changes):
    (text,) = (b for b in re.findall(r"^```\w+\n(.*?)^```", PAGE, re.M | re.S) if word in b)
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    return text


@pytest.fixture(scope="module", autouse=True)
def slurm():
    host = socket.gethostname()
    # Slurm can listen either on every address, or on that of the host's name.
    assert ipaddress.ip_address(socket.gethostbyname(host)).is_loopback, f"{host} is not loopback"
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        patch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin")
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        assert shutil.which("slurmd"), "install slurm-wlm and munge"
        names = {"host": host.split(".")[0], "user": getpass.getuser(), "ports": free_ports()}
        (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder, **names))
        daemons = []

        def start(*command):
            daemons.append(stack.enter_context(subprocess.Popen(command)))
            stack.callback(daemons[-1].terminate)

        def once_started(condition):
            wait_for(lambda: any(d.poll() is not None for d in daemons) or condition())
            assert [d.args[0] for d in daemons if d.poll() is not None] == []

        output("mungekey", f"--keyfile={folder}/munge.key-file")
        files = "socket", "key-file", "pid-file", "seed-file"
        start("munged", "--foreground", *(f"--{name}={folder}/munge.{name}" for name in files))
        once_started((folder / "munge.socket").exists)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        once_started(lambda: output("sinfo", "--noheader", "--format=%T") == "idle")
        yield
        output("scancel", "--partition=all")
        wait_for(lambda: not jobs())


def test_a_job_array_with_one_job_cancelled_and_resumed(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("example", ".")
    whole = "sweep", "network.toml", "--samples", "10,20,50", "--seed", 7, "--json", "--trials"
    cli(*whole, 1e4)
    started = time.process_time()
    cli(*whole, 5e7)
    trials = round(2 * SHARD_SECONDS * 5e7 / (time.process_time() - started))
    smaller = {"0-99": "0-1", "/100": "/2", "task=8": "task=1", "1e12": str(trials)}
    Path("array.sh").write_text(example_with("#SBATCH", smaller))

    def counted():
        entries = stored.read(Path("part1"))[1] if Path("part1").exists() else []
        return sum(entry.get("end", 0) - entry.get("start", 0) for entry in entries)

    array = output("sbatch", "--parsable", "array.sh")
    wait_for(lambda: counted() or not jobs())
    output("scancel", f"{array}_1")
    wait_for(lambda: not jobs())
    assert counted() > 0
    assert "run shard 1/2 again" in cli("merge", "part0", "part1", code=2).stderr

    output("sbatch", "--array=1", "--wait", "array.sh")
    assert cli("merge", "part0", "part1", "--json").data == cli(*whole, trials).data


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_dask_jobqueue_with_one_job_cancelled(tmp_path, monkeypatch):
    import dask_jobqueue

    monkeypatch.chdir(tmp_path)
    on_loopback = partial(
        dask_jobqueue.SLURMCluster,
        scheduler_options={"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"},
        worker_extra_args=["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"],
    )
    monkeypatch.setattr(dask_jobqueue, "SLURMCluster", on_loopback)
    cancelled = []

    def cancel_one(done, total):
        if not cancelled and done < total:
            cancelled.append(output("scancel", jobs("--states=RUNNING")[0]))

    smaller = {"cores=32": "cores=1", "jobs=4": "jobs=2", "1e12": "1e8, progress=cancel_one"}
    names = {"ff": ff, "net": ff.Network.random(20, rng=1), "cancel_one": cancel_one}
    exec(example_with("SLURMCluster", smaller), names)
    assert cancelled
    assert names["result"] == ff.simulate(names["net"], trials=1e8, rng=names["result"].seed)
