"""All that pch uses of Numba's private parts. Each saves time, and pch runs without it.

The disk cache saves each process up to a minute. Calls by address cut that compilation by 40 %,
and types taken on trust a 1-D SNES step by 20 %.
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

_KERNEL_SOURCES = (
    "jit",
    "model",
    "scheme",
    "parallel",
    "newton",
    "petsc",
    "linear",
    "engines",
    "stepping",
)


@functools.cache
def cache_folder() -> Path | None:
    """The first writable of the user's cache and a private temporary folder.

    Numba notices edits to a function's own file only, and would keep a stale copy of what it
    calls in other files. So the folder is named after all the kernels' sources, and after the
    processor, since the nodes of a cluster share a home.
    """
    package = Path(__file__).parents[1]
    digest = hashlib.sha256(f"{numba.__version__} {llvmlite.binding.get_host_cpu_name()}".encode())
    for name in _KERNEL_SOURCES:
        for source in sorted((package / name).rglob("*.py")):
            digest.update(source.read_bytes())
    home = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    for parent, name in ((home, "pch"), (None, f"pch-cache-{os.getuid()}")):
        with contextlib.suppress(OSError, RuntimeError):
            base = Path(parent or tempfile.gettempdir(), name).expanduser()
            base.mkdir(mode=0o700, parents=True, exist_ok=True)
            if base.stat().st_uid == os.getuid() and os.access(base, os.W_OK):
                return base / digest.hexdigest()[:16]
    return None


def known_options(**options: bool) -> dict[str, Any]:
    """Those of these undocumented options of `njit` that this Numba has."""
    with contextlib.suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}
    return {}


@functools.cache
def _forgiving_cache() -> type:
    """A full disk or a damaged entry costs a compilation. With Numba's own it ends the run."""
    from numba.core.caching import FunctionCache
    from numba.core.runtime import rtsys

    class ForgivingCache(FunctionCache):
        def load_overload(self, sig: Any, target_context: Any) -> Any:
            try:
                # Numba's own method first loads all that it needs for compiling.
                rtsys.initialize(target_context)
                return self._load_overload(sig, target_context)
            except Exception:
                with contextlib.suppress(Exception):
                    self.flush()
                return None

        def save_overload(self, sig: Any, data: Any) -> None:
            with contextlib.suppress(Exception):
                super().save_overload(sig, data)

    return ForgivingCache


def kept(compiled: Any, function: Callable[..., Any]) -> Any:
    """Make a dispatcher keep its code in `cache_folder`."""
    if folder := cache_folder():
        users, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        with contextlib.suppress(Exception):  # also if the folder cannot be made after all
            compiled._cache = _forgiving_cache()(function)
        numba.config.CACHE_DIR = users
    return compiled


@functools.cache
def sealing() -> dict[str, Any]:
    """The option of `njit` that makes a kernel call its own copies of the functions inside it.

    Otherwise it calls the first copy that the process has loaded or compiled. Those may differ in
    the order of a sum, and a run that compiled would not match its restart from the cache.
    Private copies also lose their unused arguments, of which Newton's arrays make hundreds.
    """
    try:
        from numba.core.codegen import CPUCodeLibrary
        from numba.core.compiler import Compiler
    except ImportError:
        return {}

    class Sealing(Compiler):
        def compile_extra(self, function: Callable[..., Any]) -> Any:
            library = self.state.targetctx.codegen().create_library(function.__qualname__)
            library.enable_object_caching()
            optimise = library._optimize_final_module

            def seal() -> None:
                for one in library._final_module.functions:
                    if one.linkage.name == "linkonce_odr" and one.name.startswith("_ZN3pch"):
                        one.linkage = "internal"
                optimise()

            library._optimize_final_module, self.state.library = seal, library
            return super().compile_extra(function)

    return {"pipeline_class": Sealing} if hasattr(CPUCodeLibrary, "_optimize_final_module") else {}


def kept_cfunc(function: Callable[..., None], signature: Any, options: dict[str, Any]) -> Any:
    """`numba.cfunc`, which compiles at once, with that cache. None if that cannot be done."""
    with contextlib.suppress(Exception):
        from numba.core.ccallback import CFunc

        types = signature.args, signature.return_type
        compiled = kept(CFunc(function, types, locals={}, options=dict(options)), function)
        compiled.compile()
        return compiled
    return None


_TYPES: dict[bytes, Any] = {}


def type_of(value: object) -> Any:
    """`numba.typeof`, which takes milliseconds for nested tuples, with a memory."""
    with contextlib.suppress(AttributeError, NotImplementedError):
        key = numba._dispatcher.compute_fingerprint(value)
        return _TYPES.get(key) or _TYPES.setdefault(key, numba.typeof(value))
    return numba.typeof(value)


def c_address(compiled: Any, *examples: object) -> int | None:
    """Of the C function that Numba makes beside each kernel, and keeps with it."""
    with contextlib.suppress(AttributeError):
        compiled.compile(kinds := tuple(map(type_of, examples)))
        return numba.types.CompileResultWAP(compiled.overloads[kinds]).address
    return None


def trusting(compiled: Callable[..., Any], *examples: object) -> Callable[..., Any]:
    """A kernel's code for the types of these arguments, which it then takes on trust.

    An ordinary call spends longer on finding the types of nested tuples than on a small grid.
    """
    with contextlib.suppress(AttributeError):
        if callable(entry := compiled.compile(tuple(map(type_of, examples)))):  # type: ignore[attr-defined]
            return entry
    return compiled
