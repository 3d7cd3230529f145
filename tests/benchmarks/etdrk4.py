"""PFHub 1b as a spectral script solves it: Cox and Matthews's ETDRK4, with SciPy's DCT.

DCT-I diagonalises pch's own Laplacian W⁻¹S, with eigenvalues λ, so the discrete system is the same.
With s = u − ½, and `split` · s moved from F′ into the linear part:

    ŝ_t = −m λ (γ λ + split) ŝ − m λ DCT(20 s³ − (0.8 + split) s)
"""

import math

import numpy as np
from scipy.fft import dctn, idctn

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


def solve(settings, times, steps, split):
    """Yields u at the times, which are multiples of 10, with so many steps to each 10."""
    (length, _), (cells, _) = settings["domain"]["length"], settings["domain"]["cells"]
    gamma, mobility, dt = settings["model"]["gamma"], settings["model"]["mobility"], 10 / steps
    x = np.linspace(0, length, cells + 1)
    line = (2 * cells / length * np.sin(np.pi / 2 * x / length)) ** 2
    eigenvalues = line[:, None] + line
    z = -dt * mobility * eigenvalues * (gamma * eigenvalues + split)
    forcing = -20 * dt * mobility * eigenvalues
    whole, half, (first, second, third) = np.exp(z), np.exp(z / 2), _phi(z)
    for decay in (whole, half):
        decay[decay < 1e-100] = 0  # products with denormal numbers are slow
    stage = forcing * _phi(z / 2)[0] / 2
    of_v, of_ab = forcing * (first - 3 * second + 4 * third), forcing * (2 * second - 4 * third)
    of_c, well = forcing * (4 * third - second), (0.8 + split) / 20

    def nonlinear(v):
        s = idctn(v, 1)
        g = s * s
        g -= well
        g *= s
        return dctn(g, 1, overwrite_x=True)

    u = parse(settings["initial"]["u"], ("x", "y"))(x=x[:, None], y=x[None, :])
    v, done = dctn(u - 0.5, 1), 0
    a, b, decayed = np.empty((3, *v.shape))
    for t in times:
        for _ in range(done, done := steps * t // 10):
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
        yield idctn(v, 1) + 0.5
