"""A real one-node Slurm with its own munge key, sockets, ports and state."""

import getpass
import os
import secrets
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

from edgectl.model.times import DAY, rfc3339
from tests.support.brokers import wait_until

FLEX = ("--partition=flex", "--time=10", "--deadline=now+5hours")
LATER = "--begin=now+1hour"
PATH = f"{os.environ['PATH']}:/usr/sbin"
PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "squeue", "scontrol", "scancel", "sinfo")
CONFIG = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={home}/munge.socket
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
ProctrackType=proctrack/pgid
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=node NodeHostname={host} NodeAddr=127.0.0.1 CPUs=64
PartitionName=normal Nodes=node Default=YES MaxTime=INFINITE State=UP
PartitionName=flex Nodes=node MaxTime=INFINITE State=UP
"""


def installed():
    return all(shutil.which(program, path=PATH) for program in PROGRAMS)


def wait_order(*jobs, now=None, life=600):
    """A `setpoint/jobs` that has these jobs wait for a day."""
    now = now or time.time()
    return {
        "jobs": [{"id": job, "power_kw": 0, "start_at": rfc3339(now + DAY)} for job in jobs],
        "controlled": True,
        "mode": "optimising",
        "valid_until": rfc3339(now + life),
    }


class Cluster:
    def __init__(self, home):
        self.home = home
        self.env = {"PATH": PATH, "SLURM_CONF": str(home / "slurm.conf"), "TZ": "UTC"}

    def run(self, *command):
        done = subprocess.run(
            command, env=self.env, cwd=self.home, capture_output=True, text=True, timeout=60
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def submit(self, *options):
        return self.run("sbatch", "--parsable", "-o/dev/null", "--wrap=sleep 300", *options)

    def states(self, job):
        """The state and reason of the job, or of each part of an array."""
        return self.run("squeue", "-h", "-tall", "-j", job, "-o", "%T %r").splitlines()

    def held(self, job):
        return any("JobHeld" in state for state in self.states(job))

    def begins(self, job):
        """The begin time of each pending part."""
        command = "env", "SLURM_TIME_FORMAT=%s", "squeue", "-h", "-tpending", "-j", job
        return [
            int(word) for word in self.run(*command, "-OEligibleTime").split() if word.isdigit()
        ]

    def delayed(self, job):
        """Beyond the hour that LATER asks for."""
        return any(begin > time.time() + 4000 for begin in self.begins(job))

    def running(self, job):
        return any(state.startswith("RUNNING") for state in self.states(job))

    def clear(self):
        self.run("scancel", "--me")
        wait_until(lambda: not self.run("squeue", "-h"), what="the queue to empty")


@contextmanager
def one_node_slurm(job_submit_lua=None, settings=""):
    # munged wants a short socket path, and a folder that everyone may pass through.
    with tempfile.TemporaryDirectory(prefix="slurm") as folder, ExitStack() as stack:
        cluster = Cluster(Path(folder))
        home = cluster.home
        _lay_out(home)
        if job_submit_lua:
            (home / "job_submit.lua").write_text(job_submit_lua)
            settings += "\nJobSubmitPlugins=lua"
        with (home / "slurm.conf").open("a") as file:
            file.write(f"{settings}\n")

        def start(*command):
            log = stack.enter_context((home / f"{command[0]}.log").open("w"))
            process = subprocess.Popen(command, env=cluster.env, stdout=log, stderr=log, cwd=home)
            stack.callback(_stop, process)

        files = (f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "seed"))
        start("munged", "--foreground", f"--socket={home}/munge.socket", *files)
        wait_until((home / "munge.socket").exists, what="munged")
        start("slurmctld", "-D")
        start("slurmd", "-D", "-N", "node")
        wait_until(lambda: cluster.run("sinfo", "-h", "-pflex", "-o%T") == "idle", what="the node")
        stack.callback(cluster.clear)
        yield cluster


def _lay_out(home):
    home.chmod(0o755)
    (home / "state").mkdir()
    (home / "spool").mkdir()
    (home / "munge.key").write_bytes(secrets.token_bytes(128))
    (home / "munge.key").chmod(0o600)
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        ports = a.getsockname()[1], b.getsockname()[1]
    host = socket.gethostname().partition(".")[0]
    text = CONFIG.format(home=home, host=host, ports=ports, user=getpass.getuser())
    (home / "slurm.conf").write_text(text)


def _stop(process):
    process.terminate()
    try:
        process.wait(20)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
