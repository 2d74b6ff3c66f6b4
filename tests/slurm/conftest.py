"""A real Slurm of one node, on loopback, which lives as long as these tests. `make test-slurm` runs them."""

import getpass
import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

CONFIG = """
ClusterName=projnet
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={home}/munge.socket
PluginDir={libraries}/slurm-wlm
PlugStackConfig={home}/plugstack.conf
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/pgid
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=30
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
NodeName={host} NodeAddr=127.0.0.1 CPUs=1 RealMemory=4000
PartitionName=usual Nodes=ALL Default=YES PriorityTier=1 GraceTime=90
PartitionName=urgent Nodes=ALL PriorityTier=2
"""


class Cluster:
    def __init__(self, environment):
        self.environment = environment

    def __call__(self, *command):
        words = [str(word) for word in command]
        return subprocess.run(words, env=self.environment, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()

    def jobs(self, *states):
        return self("squeue", "--noheader", "--array", "--format=%i", *(f"--states={each}" for each in states)).split()

    def wait_for(self, condition, seconds=900):
        """Meanwhile, spare requeued jobs the two minutes for which Slurm holds them."""
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, self("squeue")
            for line in self("squeue", "--noheader", "--array", "--format=%i %r").splitlines():
                if line.endswith("BeginTime"):
                    subprocess.run(
                        ["scontrol", "update", f"jobid={line.split()[0]}", "StartTime=now"], env=self.environment
                    )
            time.sleep(1)

    def clear(self):
        self("scancel", f"--user={getpass.getuser()}")
        self.wait_for(lambda: not self.jobs(), 120)


def _free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@pytest.fixture(scope="session")
def daemons():
    if "PROJNET_SLURM" not in os.environ:
        pytest.skip("run by `make test-slurm`")
    tree, host = Path(os.environ["PROJNET_SLURM"]).resolve(), socket.gethostname().partition(".")[0]
    assert socket.gethostbyname(host) == "127.0.0.1", (
        "Slurm listens where the host's name points, so it must be loopback"
    )
    libraries = next(tree.glob("usr/lib/*/slurm-wlm")).parent
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))  # short, as sockets need
        home.chmod(0o755)
        for name in ("state", "spool"):
            (home / name).mkdir()
        values = {"host": host, "user": getpass.getuser(), "home": home, "libraries": libraries}
        (home / "slurm.conf").write_text(CONFIG.format(ports=[_free_port(), _free_port()], **values))
        (home / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\nCgroupAutomount=no\n")  # or it looks for systemd
        (home / "plugstack.conf").touch()
        # Nothing of a cluster that this machine may belong to gets through.
        environment = {key: value for key, value in os.environ.items() if not key.startswith(("SLURM", "SBATCH"))}
        folders = [tree / "usr/bin", tree / "usr/sbin", Path(sys.executable).parent, os.environ["PATH"]]
        environment |= {
            "SLURM_CONF": str(home / "slurm.conf"),
            "SLURMSTEPD_OOM_ADJ": "0",
            "PATH": os.pathsep.join(map(str, folders)),
            "LD_LIBRARY_PATH": f"{libraries}:{libraries}/slurm-wlm",
            "PYTHONPATH": os.pathsep.join([str(Path(__file__).parent), *filter(None, [os.environ.get("PYTHONPATH")])]),
        }
        cluster = Cluster(environment)

        def start(*command):
            output = stack.enter_context((home / f"{command[0]}.log").open("w"))
            process = stack.enter_context(subprocess.Popen(command, env=environment, stdout=output, stderr=output))
            stack.callback(process.terminate)
            return process

        cluster("mungekey", "--create", f"--keyfile={home}/munge.key")
        files = {"key-file": "munge.key", "socket": "munge.socket", "pid-file": "munge.pid", "seed-file": "munge.seed"}
        munge = start("munged", "--foreground", *(f"--{option}={home / name}" for option, name in files.items()))
        while not (home / "munge.socket").exists():
            assert munge.poll() is None, (home / "munged.log").read_text()
            time.sleep(0.1)
        start("slurmctld-wlm", "-D")
        start("slurmd-wlm", "-D", "-d", f"{tree}/usr/sbin/slurmstepd-wlm")
        cluster.wait_for(lambda: "idle" in cluster("sinfo", "--noheader", "--format=%T").split(), 120)
        yield cluster


@pytest.fixture
def slurm(daemons, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield daemons
    daemons.clear()
