"""Moving values between each rank's nodes and whole fields, which rank 0 alone holds."""

import math

import numpy as np

from pch.platform.arrays import Floats, Ints
from pch.platform.parallel import Comm, messages

NOTHING = np.empty(0)  # stands for a whole field on the other ranks


def scatter(whole: Floats, nodes: Ints, comm: Comm) -> Floats:
    """Return the values at this rank's nodes of the field that rank 0 gives. It is collective."""
    if comm.size == 1:
        return whole.ravel()[nodes]
    wanted = messages.gather(comm, nodes)
    return messages.scatter(comm, [whole.ravel()[some] for some in wanted])


def gather(values: Floats, nodes: Ints, shape: tuple[int, ...], comm: Comm) -> Floats:
    """Assemble a whole field on rank 0 from each rank's values. It is collective.

    Nodes that no rank gives are 0. The other ranks get NOTHING.
    """
    if comm.size == 1 and len(nodes) == math.prod(shape):
        return values.reshape(shape).copy()
    parts = messages.gather(comm, (nodes, values))
    if not parts:
        return NOTHING
    whole = np.zeros(shape)
    for some, part in parts:
        whole.reshape(-1)[some] = part
    return whole
