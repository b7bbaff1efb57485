"""A real Slurm with its own munge key, sockets, ports and state, and its own MariaDB if asked."""

import getpass
import os
import re
import secrets
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from edgectl.model.times import DAY, rfc3339
from tests.support.brokers import wait_until

FLEX = ("--partition=flex", "--time=10", "--deadline=now+5hours")
LATER = "--begin=now+1hour"
PATH = f"{os.environ['PATH']}:/usr/sbin"
PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "squeue", "scontrol", "scancel", "sinfo")
ACCOUNTING_PROGRAMS = ("slurmdbd", "sacct", "sacctmgr", "mariadbd", "mariadb-install-db")
CONFIG = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={port}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={home}/munge.socket
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool/%n
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd-%n.pid
ProctrackType=proctrack/pgid
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1,bf_interval=2{scheduling}
SlurmdParameters=config_overrides
ReturnToService=2
GresTypes=gpu
PartitionName=normal Nodes=ALL Default=YES MaxTime=INFINITE State=UP
PartitionName=flex Nodes=ALL MaxTime=INFINITE State=UP
"""
ACCOUNTING = """\
AccountingStorageType=accounting_storage/slurmdbd
AccountingStorageHost=127.0.0.1
AccountingStoragePort={port}
AccountingStoragePass={home}/munge.socket
AccountingStorageTRES=gres/gpu
AccountingStorageEnforce=limits,qos
AccountingStoreFlags=job_comment
"""
DATABASE_DAEMON = """\
AuthInfo=socket={home}/munge.socket
DbdHost={host}
DbdAddr=127.0.0.1
DbdPort={port}
CommunicationParameters=NoInAddrAny
SlurmUser={user}
PidFile={home}/slurmdbd.pid
StorageType=accounting_storage/mysql
StorageHost=127.0.0.1
StoragePort={database_port}
StorageUser=slurm
StoragePass={password}
"""


class Node(NamedTuple):
    name: str
    cpus: int
    gpus: int = 0


def installed(programs=PROGRAMS):
    return all(shutil.which(program, path=PATH) for program in programs)


def budget_lua(cpu_kw, gpu_kw, licence_kw):
    """The manual's job_submit.lua for a power budget, with these figures in its first line."""
    page = (Path(__file__).parents[2] / "docs" / "slurm.md").read_text()
    names, rest = re.search(r"```lua\n(local CPU_KW.*?) = .*?\n(.*?)```", page, re.DOTALL).groups()
    return f"{names} = {cpu_kw}, {gpu_kw}, 0, {licence_kw}\n{rest}"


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
        assert done.returncode == 0, done.stderr or done.stdout
        return done.stdout.strip()

    def submit(self, *options, seconds=300):
        return self.run("sbatch", "--parsable", "-o/dev/null", f"--wrap=sleep {seconds}", *options)

    def reserve(self, name, *settings):
        user = f"Users={getpass.getuser()}"
        self.run("scontrol", "create", "reservation", f"ReservationName={name}", user, *settings)

    def withheld(self):
        """How many of the licence `power` the bridge's active reservation takes."""
        listing = self.run("scontrol", "-o", "show", "reservation")
        found = re.search(r"ReservationName=edgectl-.* Licenses=power:(\d+) State=ACTIVE", listing)
        return int(found[1]) if found else 0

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

    def admin_comment(self, job):
        return self.run("squeue", "-h", "-tall", "-j", job, "-Oadmin_comment:").replace(
            "(null)", ""
        )

    def delayed(self, job):
        """Beyond the hour that LATER asks for."""
        return any(begin > time.time() + 4000 for begin in self.begins(job))

    def running(self, job):
        return any(state.startswith("RUNNING") for state in self.states(job))

    def wait_for_output(self, expected, *command):
        """Each look starts a process, so it looks less often than `wait_until` would."""

        def printed():
            time.sleep(0.05)
            return self.run(*command) == expected

        wait_until(printed, what=f"{command[0]} to print {expected!r}")

    def clear(self):
        if jobs := set(self.run("squeue", "-ho%F").split()):
            self.run("scancel", "--quiet", *jobs)
        self.wait_for_output("", "squeue", "-h")
        for line in self.run("scontrol", "-o", "show", "reservation").splitlines():
            if line.startswith("ReservationName="):
                self.run("scontrol", "delete", line.partition(" StartTime=")[0])


def one_node_slurm(job_submit_lua=None, settings=""):
    return real_slurm([Node("node", 64)], settings, job_submit_lua=job_submit_lua)


@contextmanager
def real_slurm(nodes, settings="", *, job_submit_lua=None, users=(), bf_licenses=False):
    """With `users`, it keeps accounts, and has each of them in the account `lab`."""
    # munged wants a short socket path, and a folder that everyone may pass through.
    with tempfile.TemporaryDirectory(prefix="slurm") as folder, ExitStack() as stack:
        cluster = Cluster(home := Path(folder))
        host, user = socket.gethostname().partition(".")[0], getpass.getuser()
        names = {"home": home, "host": host, "user": user}
        controller_port, accounting_port, database_port, *ports = _free_ports(3 + len(nodes))
        scheduling = ",bf_licenses" if bf_licenses else ""
        lines = [CONFIG.format(port=controller_port, scheduling=scheduling, **names), settings]
        lines += _lay_out(home, host, dict(zip(nodes, ports, strict=True)))
        if job_submit_lua:
            (home / "job_submit.lua").write_text(job_submit_lua)
            lines.append("JobSubmitPlugins=lua")
        if users:
            lines.append(ACCOUNTING.format(port=accounting_port, home=home))
        (home / "slurm.conf").write_text("\n".join([*lines, ""]))

        def start(*command):
            log = stack.enter_context((home / f"{command[0]}.log").open("a"))
            process = subprocess.Popen(command, env=cluster.env, stdout=log, stderr=log, cwd=home)
            stack.callback(_stop, process)

        files = (f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "seed"))
        start("munged", "--foreground", f"--socket={home}/munge.socket", *files)
        wait_until((home / "munge.socket").exists, what="munged")
        if users:
            _start_accounting(cluster, start, names, accounting_port, database_port)
            for entity in (["cluster", "test"], ["account", "lab"]):
                cluster.run("sacctmgr", "-i", "add", *entity)
            cluster.run("sacctmgr", "-i", "add", "user", ",".join(users), "account=lab")
        start("slurmctld", "-D")
        wait_until(lambda: _listens(controller_port), what="slurmctld")
        for node in nodes:
            start("slurmd", "-D", "-N", node.name)
        cluster.wait_for_output("idle", "sinfo", "-h", "-pflex", "-o%T")
        stack.callback(cluster.clear)
        yield cluster


def _lay_out(home, host, ports):
    """Makes the folders and the key, and returns the lines that describe the nodes."""
    home.chmod(0o755)
    (home / "state").mkdir()
    _write_secret(home / "munge.key", secrets.token_bytes(128))
    lines, devices = [], []
    for node, port in ports.items():
        (home / "spool" / node.name).mkdir(parents=True)
        address = f"NodeHostname={host} NodeAddr=127.0.0.1 Port={port}"
        gres = f" Gres=gpu:{node.gpus}" if node.gpus else ""
        lines.append(f"NodeName={node.name} {address} CPUs={node.cpus}{gres}")
        for number in range(node.gpus):  # Slurm counts only GPUs that have a file.
            (device := home / f"{node.name}-gpu{number}").touch()
            devices.append(f"NodeName={node.name} Name=gpu File={device}\n")
    (home / "gres.conf").write_text("".join(devices))
    return lines


def _start_accounting(cluster, start, names, port, database_port):
    home, password = cluster.home, secrets.token_hex(16)
    options = "--no-defaults", f"--datadir={home}/database", f"--user={names['user']}"
    options += (f"--tmpdir={home}",)  # A server that starts deletes the temporary tables there.
    options += "--innodb-log-file-size=8M", "--innodb-flush-log-at-trx-commit=0"
    cluster.run("mariadb-install-db", *options, "--skip-test-db")
    grant = f"GRANT ALL ON *.* TO 'slurm'@'127.0.0.1' IDENTIFIED BY '{password}';\n"
    _write_secret(home / "grant.sql", grant.encode())
    address = "--bind-address=127.0.0.1", f"--port={database_port}", "--skip-name-resolve"
    files = f"--socket={home}/database.socket", f"--init-file={home}/grant.sql"
    start("mariadbd", *options, *address, *files)
    wait_until(lambda: "ready for connections" in (home / "mariadbd.log").read_text())
    text = DATABASE_DAEMON.format(
        port=port, database_port=database_port, password=password, **names
    )
    _write_secret(home / "slurmdbd.conf", text.encode())
    start("slurmdbd", "-D")
    wait_until(lambda: _listens(port), what="slurmdbd")


def _write_secret(path, content):
    path.touch(0o600)
    path.write_bytes(content)


def _free_ports(count):
    with ExitStack() as stack:
        servers = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [server.getsockname()[1] for server in servers]


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _stop(process):
    process.terminate()
    try:
        process.wait(20)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
