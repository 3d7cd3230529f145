"""The Jacobian's residual where the cycle is only a preconditioner.

That is at orders 4 and 6, in a cylinder, and with terms that the cycle lacks, such as a flow's; see
`hierarchy.is_exact`. The cycle keeps its plain stencil of order 2, and its one layer of ghosts. So
FGMRES takes each of its answers to the patches' arrays, fetches the wider ghosts there, and
multiplies by the true Jacobian.
"""

from typing import NamedTuple

import numpy as np

from pch.platform.arrays import Floats, Ints
from pch.platform.jit import inner, kernel
from pch.platform.jit.structs import Struct
from pch.platform.parallel import Comm
from pch.platform.parallel.compiled import KernelComm, sendrecv
from pch.solver.linear.cycle import scaling
from pch.solver.linear.cycle.layout import Cycle
from pch.solver.scheme.builder import SchemeBuilder
from pch.solver.scheme.layout import Patches, Rows, Vector
from pch.solver.scheme.product import multiply
from pch.solver.scheme.system import Scheme


class Ghosts(NamedTuple):
    """The messages that fill the ghosts of a patch's unknowns."""

    # For each message: the rank to send to and the end of its part of `sent`, then the rank to
    # receive from and the end of its part of `received`. A rank of −1 is none.
    messages: Ints
    sent: Ints  # places in the unknowns
    received: Ints
    buffers: Floats  # two rows


def find_ghosts(patches: Patches, owners: Ints, comm: Comm) -> Ghosts:
    """Agree with the other ranks on the messages. `owners` has the rank of each ghost node."""
    patch = patches[0]
    owned, size = len(patch.weight), comm.size
    wanted = [owned + np.flatnonzero(owners == rank) for rank in range(size)]
    asked = comm.alltoall([patch.nodes[nodes] for nodes in wanted])

    def places(nodes: Ints) -> Ints:
        found = []
        for one in patches:
            thetas = len(one.nodes) + np.flatnonzero(np.isin(one.theta_nodes, nodes))
            found += [one.start + at for at in (nodes, thetas, one.first_change + nodes)]
        return np.concatenate(found)

    messages, sent, received = [], [owners[:0]], [owners[:0]]
    for shift in range(1, size):  # in this order on every rank, so that none waits for ever
        to, source = (comm.rank + shift) % size, (comm.rank - shift) % size
        if len(asked[to]) or len(wanted[source]):
            sent.append(places(np.searchsorted(patch.owned, asked[to])))
            received.append(places(wanted[source]))
            ranks = to if len(asked[to]) else -1, source if len(wanted[source]) else -1
            messages.append((ranks[0], sum(map(len, sent)), ranks[1], sum(map(len, received))))
    buffers = np.zeros((2, max(map(len, sent + received))))
    table = np.array(messages, int).reshape(-1, 4)
    return Ghosts(table, np.concatenate(sent), np.concatenate(received), buffers)


@inner
def _fill_ghosts(ghosts: Ghosts, comm: KernelComm, values: Floats) -> None:
    sent_from = received_from = 0
    for message in ghosts.messages:
        sent, received = ghosts.sent[sent_from : message[1]], ghosts.received[received_from:]
        outgoing, incoming = ghosts.buffers[0, : len(sent)], ghosts.buffers[1]
        for k, place in enumerate(sent):
            outgoing[k] = values[place]
        sendrecv(comm, outgoing, message[0], incoming, message[2])
        for k in range(message[3] - received_from):
            values[received[k]] = incoming[k]
        sent_from, received_from = message[1], message[3]


class _DefectWork(NamedTuple):
    """What this module's kernels work on."""

    cycle: Cycle
    scheme: Scheme
    ghosts: Ghosts
    solution: Vector  # that of FGMRES
    z: Vector
    product: Rows
    scratch: Floats


class Defect(NamedTuple):
    """The addresses by which FGMRES calls this module's kernels. They are 0 if it needs none."""

    struct: int = 0
    residual: int = 0
    finish: int = 0


def compile_defect(
    cycle: Cycle, builder: SchemeBuilder, ghosts: Ghosts, solution: Vector
) -> tuple[Defect, Struct]:
    """Compile the kernels. The Defect works for as long as the Struct is kept."""
    patches, systems = builder.patches, builder.scheme.systems
    scratch = np.zeros(max(2 * len(patches[0].site_nodes), *(len(s.bulk.m) for s in systems)))
    vectors = solution, patches.unknowns(), patches.residuals(), scratch
    struct = Struct(_DefectWork(cycle, builder.scheme, ghosts, *vectors))
    kernels = struct.c_function(_residual, 0, 0, 0), struct.c_function(_finish)
    return Defect(struct.address, *kernels), struct


@kernel
def _residual(work: _DefectWork, rhs: int, x: int, out: int) -> int:
    """Set the vector at the offset `out` to rhs − Jacobian · x. Its ghosts get junk."""
    cycle = work.cycle
    scaling.store(cycle, x, 1.0, work.z, False)
    _fill_ghosts(work.ghosts, cycle.comm, work.z.all)
    multiply(work.scheme, cycle.linearisation, cycle.scales.dt, work.z, work.product, work.scratch)
    scaling.load(cycle, work.product, 1.0, out)
    given, result = cycle.pool[rhs:], cycle.pool[out:]
    for i in range(cycle.fields * cycle.levels[0].size):
        result[i] = given[i] - result[i]
    return 0


@kernel
def _finish(work: _DefectWork) -> int:
    """Fill the ghosts of the solution."""
    _fill_ghosts(work.ghosts, work.cycle.comm, work.solution.all)
    return 0
