"""Starting PETSc, and users' options."""

import contextlib
import functools
import re
import shlex
import sys
from collections.abc import Iterator
from typing import Any

from pch import parallel, signals
from pch.errors import InputError

Options = dict[str, str | None]  # without their dashes; None for a flag

_OUT_OF_MEMORY = 55  # PETSC_ERR_MEM

command_line: list[str] = []  # options for PETSc's start; they win over a run file's


@functools.cache
def petsc() -> Any:
    """petsc4py's PETSc module, initialised."""
    parallel.mpi()
    import petsc4py

    with signals.shielded():
        if "petsc4py.PETSc" not in sys.modules:
            petsc4py.init(["pch", "-no_signal_handler", *command_line])
        from petsc4py import PETSc
    if PETSc.COMM_WORLD.size != parallel.mpi().COMM_WORLD.size:
        raise InputError(
            f"PETSc sees {PETSc.COMM_WORLD.size} of the job's ranks: it was built without MPI or "
            "with another one than mpi4py. Rebuild it with this MPI's mpicc on PATH."
        )
    if PETSc.ScalarType().dtype != "float64":
        raise InputError("pch needs a PETSc built for real numbers in double precision.")
    return PETSc


def version() -> str:
    return ".".join(map(str, petsc().Sys.getVersion()))


def split_options(text: str) -> Options:
    options: Options = {}
    name = None
    for word in shlex.split(text):
        if re.match("-[A-Za-z]", word):
            name = word[1:]
            options[name] = None
        elif name is None:
            raise ValueError(f"{word!r} stands where an option such as -snes_monitor is expected")
        else:
            options[name], name = word, None
    return options


@contextlib.contextmanager
def options_beneath(options: Options) -> Iterator[None]:
    """Add the options that are not set yet, and take them out again for the next simulation."""
    database = petsc().Options()
    added = [name for name in options if not database.hasName(name)]
    for name in added:
        database.setValue(name, options[name])
    if "log_view" in added:  # PETSc reads this one again when the program ends
        added.remove("log_view")
        petsc().Log.begin()
    try:
        yield
    finally:
        for name in added:
            database.delValue(name)


def explain(error: Exception) -> str:
    """The cause in a PETSc.Error, without its call stack."""
    lines = [re.sub(r"^\[\d+\] ", "", line) for line in str(error).splitlines()[1:]]
    return ". ".join(line for line in lines if line and "() at " not in line) or str(error)


def translated(error: Any) -> Exception:
    """Memory can run out on one rank alone. PETSc's other errors come from options, on all."""
    if error.ierr == _OUT_OF_MEMORY:
        return MemoryError(explain(error))
    return InputError(f"solver.petsc: PETSc cannot work with these options. {explain(error)}")
