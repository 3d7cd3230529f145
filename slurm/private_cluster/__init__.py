"""A test cluster on one machine, with SLURM, Open MPI over TCP, GlusterFS and faults on demand.

A host is the head or a node. Each has its own network, mount, PID, UTS and IPC namespaces. The
nodes' PID namespaces lie inside the head's, and all that the cluster writes is on tmpfs. So when
the head's first process ends, the kernel removes everything.
"""
