"""The processor type that kernels are compiled for. Results are bit-identical only on one type."""

import functools
import hashlib
import platform

import llvmlite.binding
import numba


@functools.cache
def processor() -> str:
    """Describe the processor type, as in "x86_64 znver4 1f3a9c0b".

    The parts are the architecture, LLVM's name for the processor, and a digest of its features.
    """
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES  # type: ignore[attr-defined]
    if features is None:
        try:
            features = llvmlite.binding.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot tell them on every architecture
            features = ""
    digest = hashlib.sha256(features.encode()).hexdigest()[:8]
    return f"{platform.machine()} {name or llvmlite.binding.get_host_cpu_name()} {digest}"
