"""A SLURM cluster of two nodes, both on this host's loopback."""

import os
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.support.commands import background, launch, wait_until

CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=16817
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={home}/munge.sock,cred_expire=5
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool-%n
SlurmctldPidFile={home}/controller.pid
SlurmdPidFile={home}/%n.pid
SlurmctldLogFile={home}/controller.log
SlurmdLogFile={home}/%n.log
TmpFS={home}/tmp-%n
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=10
NodeName=one NodeHostname=localhost NodeAddr=127.0.0.1 Port=16818 CPUs=4 RealMemory=8000
NodeName=two NodeHostname=localhost NodeAddr=127.0.0.1 Port=16819 CPUs=4 RealMemory=8000
PartitionName=debug Nodes=one,two Default=YES MaxTime=INFINITE State=UP
"""


@contextmanager
def private_slurm():
    """Yields the environment that points SLURM's commands at it."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as daemons:
        home = Path(folder)
        home.chmod(0o755)  # munged insists
        for name in ("state", "spool-one", "spool-two", "tmp-one", "tmp-two"):
            (home / name).mkdir()
        (home / "slurm.conf").write_text(CONFIGURATION.format(home=home))
        env = {"SLURM_CONF": str(home / "slurm.conf")}

        def start(*command):
            quiet = ["sh", "-c", f'exec "$@" >>{home}/daemons.log 2>&1', "-"]
            daemons.enter_context(
                background("env", f"SLURM_CONF={env['SLURM_CONF']}", *quiet, *command)
            )

        launch("mungekey", "--create", f"--keyfile={home}/munge.key").succeeded()
        files = {"key-file": "key", "socket": "sock", "pid-file": "pid", "seed-file": "seed"}
        start(
            "munged",
            "--foreground",
            *(f"--{flag}={home}/munge.{end}" for flag, end in files.items()),
        )
        wait_until((home / "munge.sock").exists)
        start("slurmctld", "-D", "-c")
        for node in ("one", "two"):
            start("slurmd", "-D", "-N", node)
        states = ["sinfo", "--noheader", "--Node", "--format=%t"]
        wait_until(lambda: launch(*states, env=env).out.split() == ["idle", "idle"])
        try:
            yield env
        finally:
            launch("scancel", f"--user={os.getuid()}", env=env)
            launch("scontrol", "shutdown", env=env)
