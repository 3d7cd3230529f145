"""Restart fields move between the stepper and the files one level at a time."""

import tracemalloc

import h5py
import numpy as np
import pytest

import pch
from pch.running.simulation.loop import Simulation
from pch.storage import layout
from tests.support import config, listing

NODES = 100_001


def line(end):
    return config(
        domain={"length": 1e4, "cells": NODES - 1},
        time={"end": end},
        output={"every": 0.1, "checkpoint_seconds": 0},
        solver={"engine": "fused"},
    )


def test_saving_and_restoring_hold_few_fields(tmp_path, monkeypatch):
    pch.run(line(0.1), tmp_path)
    peaks = {}

    def traced(name):
        method = getattr(Simulation, name)

        def call(*arguments):
            tracemalloc.start()
            try:
                return method(*arguments)
            finally:
                peaks[name] = max(peaks.get(name, 0), tracemalloc.get_traced_memory()[1])
                tracemalloc.stop()

        monkeypatch.setattr(Simulation, name, call)

    monkeypatch.setattr(layout, "BLOCK_BYTES", 16 * NODES)
    for name in ("_open", "_resume", "_checkpoint", "_finish"):
        traced(name)
    pch.run(line(0.3), tmp_path)
    assert len(peaks) == 4
    assert max(peaks.values()) < 5 * 8 * NODES, peaks  # u and p have twelve levels
    with h5py.File(tmp_path / "result.h5") as file:
        u = file["restart/u"]
        assert (u.shape, u.chunks, u.fletcher32) == ((6, NODES), (1, NODES), True)
        np.testing.assert_array_equal(u[0], file["u"][-1])
        np.testing.assert_array_equal(u[2], file["u"][-2])


def test_a_damaged_level_is_refused_before_anything_is_removed(tmp_path):
    pch.run(line(0.1), tmp_path)
    with h5py.File(tmp_path / "result.h5") as file:
        place = file["restart/p"].id.get_chunk_info(5).byte_offset
    with (tmp_path / "result.h5").open("r+b") as file:
        file.seek(place + 80)
        file.write(b"damaged!")
    (tmp_path / "checkpoints").mkdir()
    (tmp_path / "checkpoints/snapshots-00000000-00000000.h5").write_text("left over")
    before = listing(tmp_path)
    with pytest.raises(pch.InputError, match="is damaged"):
        pch.run(line(0.2), tmp_path)
    assert listing(tmp_path) == before
