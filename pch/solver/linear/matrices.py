"""What SciPy 1.11 lacks for sparse arrays."""

import numpy as np
from scipy import sparse

from pch.platform.arrays import Floats


def diagonal(values: Floats) -> sparse.dia_array:
    return sparse.dia_array((values[np.newaxis], [0]), (len(values), len(values)))
