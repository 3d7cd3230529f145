"""The rival on a box: a spectral script, with Cox and Matthews's ETDRK4 and SciPy's transforms.

With λ the eigenvalues of −Δ, and `split` · u moved from F′ into the linear part:

    û_t = −m λ (γ λ + split) û − m λ transform(F′(u) − split u)
"""

import math

import numpy as np
from scipy import fft

from pch.problem.formulas.expression import parse


def _phi(z):
    """φ₁, φ₂ and φ₃, from φ₃'s series where the recurrence cancels."""
    small = np.abs(z) < 0.5
    safe, near = np.where(small, 1.0, z), z[small]
    first = np.expm1(safe) / safe
    second = (first - 1) / safe
    third = (second - 1 / 2) / safe
    third[small] = np.polyval([1 / math.factorial(k) for k in range(15, 2, -1)], near)
    second[small] = 1 / 2 + near * third[small]
    first[small] = 1 + near * second[small]
    return first, second, third


def _march(v, z, forcing, nonlinear, counts):
    """Yields v after these counts of steps, where Δt v_t = z v + forcing · nonlinear(v)."""
    whole, half, (first, second, third) = np.exp(z), np.exp(z / 2), _phi(z)
    for decay in (whole, half):
        decay[decay < 1e-100] = 0  # products with denormal numbers are slow
    stage = forcing * _phi(z / 2)[0] / 2
    of_v, of_ab = forcing * (first - 3 * second + 4 * third), forcing * (2 * second - 4 * third)
    of_c = forcing * (4 * third - second)
    whole, half, stage, of_v, of_ab, of_c = np.array(
        [whole, half, stage, of_v, of_ab, of_c], v.dtype
    )
    (a, b, decayed), done = np.empty((3, *v.shape), v.dtype), 0
    for count in counts:
        for _ in range(done, done := count):
            at_v = nonlinear(v)
            np.multiply(half, v, out=decayed)
            np.multiply(stage, at_v, out=a)
            a += decayed
            at_a = nonlinear(a)
            np.multiply(stage, at_a, out=b)
            b += decayed
            at_b = nonlinear(b)
            at_a += at_b
            at_b *= 2  # the third stage is half · a + stage · (2 at_b − at_v)
            at_b -= at_v
            at_b *= stage
            a *= half
            a += at_b
            v *= whole
            for weight, term in ((of_v, at_v), (of_ab, at_a), (of_c, nonlinear(a))):
                term *= weight
                v += term
        yield v


def _cubic(u, well):
    g = u * u
    g -= well
    g *= u
    return g


def solve(settings, times, steps, split):
    """Yields PFHub 1b's u at the times, which are multiples of 10, with so many steps to each 10.

    DCT-I diagonalises pch's own Laplacian of order 2, so the discrete system is the same. With
    s = u − ½, F′ is 20 s³ − 0.8 s.
    """
    (length, _), (cells, _) = settings["domain"]["length"], settings["domain"]["cells"]
    gamma, mobility, dt = settings["model"]["gamma"], settings["model"]["mobility"], 10 / steps
    x = np.linspace(0, length, cells + 1)
    line = (2 * cells / length * np.sin(np.pi / 2 * x / length)) ** 2
    rates, well = -dt * mobility * (eigenvalues := line[:, None] + line), (0.8 + split) / 20

    def nonlinear(v):
        return fft.dctn(_cubic(fft.idctn(v, 1), well), 1, overwrite_x=True)

    u = parse(settings["initial"]["u"], ("x", "y"))(x=x[:, None], y=x[None, :])
    z, counts = rates * (gamma * eigenvalues + split), (steps * t // 10 for t in times)
    for v in _march(fft.dctn(u - 0.5, 1), z, 20 * rates, nonlinear, counts):
        yield fft.idctn(v, 1) + 0.5


def fourier(settings, times, steps, split):
    """Yields u on Fourier modes, in a periodic square or cube with F = u⁴/4 − u²/2 and γ = m = 1.

    The times are multiples of 20, with so many steps to each 20.
    """
    length, shape = settings["domain"]["length"][0], settings["domain"]["cells"]
    lines = [fft.fftfreq(n, 1 / n) for n in shape[:-1]] + [np.arange(shape[-1] // 2 + 1)]
    eigenvalues = sum((2 * np.pi / length * k) ** 2 for k in np.ix_(*lines))

    def nonlinear(v):
        return fft.rfftn(_cubic(fft.irfftn(v, shape), 1 + split), overwrite_x=True)

    places = dict(zip("xyz", np.ix_(*(length / n * np.arange(n) for n in shape)), strict=False))
    u, rates = parse(settings["initial"]["u"], tuple(places))(**places), -20 / steps * eigenvalues
    counts = (steps * t // 20 for t in times)
    for v in _march(fft.rfftn(u), rates * (eigenvalues + split), rates, nonlinear, counts):
        yield fft.irfftn(v, shape)
