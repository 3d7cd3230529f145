"""SLURM: its controller on the head, slurmd on each node, and munged on all of them."""

import os
from pathlib import Path

from . import processes, remote
from .settings import HEAD, HOME, LOGS, VARIABLES, Settings

_KEY = HOME / "munge.key"
_CONFIGURATION = """\
ClusterName=private
SlurmctldHost={head}
SlurmUser=root
AuthType=auth/munge
# A requeued job waits for its credential to expire, which takes 120 s by default.
AuthInfo=cred_expire=10
StateSaveLocation=/run/slurmctld
SlurmdSpoolDir=/run/slurmd
SlurmctldPidFile=/run/slurmctld.pid
SlurmdPidFile=/run/slurmd.pid
SlurmctldLogFile={logs}/slurmctld.log
SlurmdLogFile={logs}/%n-slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
MessageTimeout=5
SlurmdTimeout={settings.slurmd_timeout}
ReturnToService=2
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
NodeName={nodes} CPUs={settings.cpus}
PartitionName=debug Nodes=ALL Default=YES MaxTime=INFINITE State=UP PriorityTier=2
PartitionName=preemptible Nodes=ALL MaxTime=INFINITE State=UP PriorityTier=1 GraceTime=300
"""


def start(settings: Settings) -> None:
    _KEY.touch(0o600)
    _KEY.write_bytes(os.urandom(128))
    nodes = ",".join(settings.nodes)
    text = _CONFIGURATION.format(head=HEAD, logs=LOGS, nodes=nodes, settings=settings)
    Path(VARIABLES["SLURM_CONF"]).write_text(text)
    (HOME / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")  # v2 would need systemd
    _start_munged(HEAD)
    remote.call(HEAD, "slurmctld")


def _start_munged(host: str) -> None:
    remote.call(host, "mkdir", "/run/munge")
    files = (f"--key-file={_KEY}", "--seed-file=/run/munge/seed")
    remote.call(host, "munged", "--force", *files, f"--log-file={LOGS}/{host}-munged.log")


def start_node(node: str) -> None:
    """A boot here is too quick for SLURM, which would go on listing the lost jobs as running."""
    remote.call(HEAD, "scontrol", "update", f"NodeName={node}", "State=DOWN", "Reason=boot")
    _start_munged(node)
    remote.call(node, "slurmd", "-b")  # -b reports a reboot, which the machine's uptime hides


def wait(node: str) -> None:
    """Wait until SLURM takes the node to be in service."""
    query = ("sinfo", "--noheader", "--partition=debug", f"--nodes={node}", "--format=%t")
    processes.wait_until(
        lambda: remote.call(HEAD, *query, check=False) in ("idle", "mix", "alloc", "comp"),
        f"SLURM does not have {node} in service",
    )
