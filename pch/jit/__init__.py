"""How kernels are compiled and cached.

Kernels are built without Numba's memory runtime, so one that allocates does not compile.
"""

import contextlib
import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import caching, ccallback
from numba.core.runtime import rtsys
from numba.extending import intrinsic
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
_POINTER = types.CPointer(types.float64)


@functools.cache
def cache_folder() -> Path | None:
    """The first writable of the user's cache and a private temporary folder.

    Numba notices edits to a function's own file only, and would keep a stale copy of what it
    calls in other files. So the folder is named after all the kernels' sources, and after the
    processor, since the nodes of a cluster share a home.
    """
    package = Path(__file__).parents[1]
    digest = hashlib.sha256(f"{numba.__version__} {llvmlite.binding.get_host_cpu_name()}".encode())
    for pattern in ("jit/*.py", "model/*.py", "scheme/*.py", "solvers/*.py"):
        for source in sorted(package.glob(pattern)):
            digest.update(source.read_bytes())
    home = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    for parent, name in ((home, "pch"), (None, f"pch-cache-{os.getuid()}")):
        with contextlib.suppress(OSError, RuntimeError):
            base = Path(parent or tempfile.gettempdir(), name).expanduser()
            base.mkdir(mode=0o700, parents=True, exist_ok=True)
            if base.stat().st_uid == os.getuid() and os.access(base, os.W_OK):
                return base / digest.hexdigest()[:16]
    return None


class _ForgivingCache(caching.FunctionCache):
    """A full disk or a damaged entry costs a compilation, never the run."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # Numba's own method first loads all it needs for compiling, which takes 0.3 s.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


def _cached(compiled: Any, function: Callable[..., Any]) -> Any:
    if folder := cache_folder():
        config: Any = numba.config
        users, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            with contextlib.suppress(RuntimeError):  # the folder could not be made after all
                compiled._cache = _ForgivingCache(function)
        finally:
            config.CACHE_DIR = users
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep it on disk."""
    return _cached(numba.njit(nogil=True, **_OPTIONS)(function), function)


def inner(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS, **options)(
        function
    )


# For recurrences, whose speed is the latency of their multiply-adds.
fused = functools.partial(inner, fastmath={"contract"})
# For sums of terms of one sign, where the order does not matter and vector lanes do.
summing = functools.partial(inner, fastmath={"reassoc", "nsz"})
# For a function that takes other functions: once inlined, its caller can be cached.
inlined = functools.partial(inner, inline="always")


def direct(first: Any) -> Callable[..., Any]:
    """Returns `bind(kernel, *rest)`: the kernel for exactly these types, which it takes on trust.

    Numba spends 3 µs a call on finding the types of a State, ten times the rest of the call.
    """
    known = numba.typeof(first)
    return lambda compiled, *rest: compiled.compile((known, *map(numba.typeof, rest)))


def nodewise(function: Callable[..., None], *, keep: bool = True) -> Any:
    """Compile `function(n, a, b, c, d, e)`, of a count and five arrays, for `call_nodewise`."""
    signature = ((types.int64, *[_POINTER] * 5), types.void)
    compiled = ccallback.CFunc(function, signature, locals={}, options=dict(_OPTIONS))
    (_cached(compiled, function) if keep else compiled).compile()
    return compiled


@intrinsic
def call_nodewise(_: Any, address: Any, n: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
    """Call a `nodewise` function by address, so that kernels need no recompiling for it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        arrays = zip(signature.args[2:], values[2:], strict=True)
        arguments = [
            values[1],
            *(context.make_array(t)(context, builder, v).data for t, v in arrays),
        ]
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), arguments)

    return types.void(types.int64, types.int64, a, b, c, d, e), generate


@inner
def magnitude(value: float) -> int:
    """An integer that orders as |value| does, with NaN on top. Its maximum vectorises."""
    return np.float64(value).view(np.int64) & 0x7FFFFFFFFFFFFFFF  # type: ignore[return-value]


@inner
def from_magnitude(bits: int) -> float:
    return np.int64(bits).view(np.float64)  # type: ignore[return-value]
