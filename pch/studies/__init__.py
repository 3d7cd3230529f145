"""Questions put to runs: the theorems, convergence, and the paper as a whole."""
