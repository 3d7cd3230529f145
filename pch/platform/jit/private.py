"""All that pch uses of Numba's private parts. Each saves time, and pch runs without it.

The disk cache saves each process up to a minute. Calls by address cut that compilation by 40 %,
and types taken on trust a 1-D SNES step by 20 %.
"""

import contextlib
import functools
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from pch.platform.jit import cache, turns

# Numba's settings that change the code which it makes
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "USING_SVML")


def known_options(**options: bool) -> dict[str, Any]:
    """Those of these undocumented options of `njit` that this Numba has."""
    with contextlib.suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}
    return {}


def _compiler(context: Any) -> str:
    """This describes all that shapes a kernel's code, apart from its source and its types."""
    versions = sys.implementation.cache_tag, np.__version__, llvmlite.__version__
    settings = [getattr(numba.config, name, None) for name in _SETTINGS]
    return f"{versions} {settings} {context.codegen().magic_tuple()}"


@functools.cache
def _cache_class() -> type | None:
    """This takes the place of Numba's own cache, or is None if this Numba lacks what it needs.

    Numba's has an index that is changed without a lock, and it loads whatever that points to.
    """
    try:
        from numba.core.caching import NullCache
        from numba.core.compiler import CompileResult
        from numba.core.runtime import rtsys
        from numba.core.serialize import dumps

        reduce, rebuild = CompileResult._reduce, CompileResult._rebuild
    except (ImportError, AttributeError):
        return None

    class Cache(NullCache):
        """Whatever goes wrong here, such as a full disk, costs only a compilation."""

        def __init__(self, home: Path, function: Callable[..., Any]) -> None:
            self._entries = cache.entries(home, function)
            self.turn = contextlib.ExitStack()  # taken on a miss, and closed after compiling

        def _entry(self, signature: Any, context: Any) -> Path:
            kinds = list(map(str, signature)) if isinstance(signature, tuple) else signature
            return self._entries(f"{kinds} {_compiler(context)}")

        def load_overload(self, signature: Any, context: Any) -> Any:
            if (found := self._load(signature, context)) is not None:
                return found
            with contextlib.suppress(Exception):
                self.turn.enter_context(turns.turn(self._entry(signature, context)))
            return self._load(signature, context)

        def _load(self, signature: Any, context: Any) -> Any:
            with contextlib.suppress(Exception):
                if contents := cache.read(self._entry(signature, context)):
                    saved_for, parts = pickle.loads(contents)
                    if saved_for == signature:  # two classes may print alike
                        rtsys.initialize(context)  # Numba would also load all its compiler
                        return rebuild(context, *parts)
            return None

        def save_overload(self, signature: Any, result: Any) -> None:
            with contextlib.suppress(Exception):
                if not result.library.has_dynamic_globals:  # addresses within this process
                    path = self._entry(signature, result.target_context)
                    cache.write(path, dumps((signature, reduce(result))))

    return Cache


def can_keep() -> bool:
    """Tell whether this Numba lets pch keep kernels on disk."""
    return _cache_class() is not None


def kept(compiled: Any, function: Callable[..., Any]) -> Any:
    """Make a dispatcher keep its code on disk. A closure's code is not told by its source."""
    if (home := cache.folder()) and (kind := _cache_class()) and not function.__closure__:
        with contextlib.suppress(OSError):  # if it has no source file
            compiled._cache = kind(home, function)
            compiled.compile = functools.partial(_in_turn, compiled._cache, compiled.compile)
    return compiled


def _in_turn(keeper: Any, compile: Callable[..., Any], *signature: Any) -> Any:
    with keeper.turn:
        return compile(*signature)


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
