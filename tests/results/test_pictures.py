"""The choices that a picture offers, and what a sweep's pictures must make clear."""

import base64
import io
import re

import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from PIL import Image

import pch
from pch.results.plots import labels
from tests.support import adaptive, box, config


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    pch.run(box("gms"), path := tmp_path_factory.mktemp("run"))
    return path


def test_times_colours_size_and_resolution(folder, cli, tmp_path):
    figure = pch.load(folder).plot("fields", times=[0, 0.5], cmap="gray", size=(6, 3), dpi=50)
    assert [ax.get_title() for ax in figure.axes[:2]] == ["t = 0", "t = 0.5"]
    figure.savefig(tmp_path / "python.png")
    options = "--times", "0,0.5", "--cmap", "gray", "--size", "6,3", "--dpi", 50
    assert cli("plot", folder, "fields", "-o", tmp_path, *options)[0] == 0
    with Image.open(tmp_path / "fields.png") as one, Image.open(tmp_path / "python.png") as other:
        assert (one.size, one.tobytes()) == ((300, 150), other.tobytes())
        assert one.convert("HSV").getextrema()[1] == (0, 0)  # it has no colour


def test_drawing_into_ones_own_axes(folder):
    run, figure = pch.load(folder), Figure()
    left, right = figure.subplots(1, 2)
    assert run.plot("energy", ax=left) is left
    run.plot("fields", times=0.25, ax=right)
    assert left.lines[0].get_ydata().tolist() == run.energy.tolist()
    assert right.get_title() == "t = 0.25"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "energie"}, "Did you mean 'energy'. There are overview, fields"),
        ({"name": "fields", "times": 9}, "the run ends at 0.5"),
        ({"cmap": "blue-ish"}, "no colour map"),
        ({"size": (800, 600)}, "inches"),
        ({"ax": Figure().add_subplot()}, "panel"),
    ],
)
def test_bad_choices_are_refused(options, message, folder):
    with pytest.raises(pch.InputError, match=message):
        pch.load(folder).plot(**options)


def test_an_animation_plays_in_a_page(folder):
    page = pch.load(folder).animate(times=[0, 0.25], dpi=30)._repr_html_()
    with Image.open(io.BytesIO(base64.b64decode(re.search('base64,(.*?)"', page)[1]))) as gif:
        assert gif.n_frames == 2


def test_a_periodic_box_has_no_picture_of_walls(cli, tmp_path):
    pch.run(config(domain={"periodic": True}), tmp_path)
    assert "walls" not in cli("plot", tmp_path, "--dpi", 20)[1].replace(str(tmp_path), "")


def test_a_constant_mean_on_a_wall_is_drawn_without_its_rounding_errors():
    run = pch.run(box("liu-wu", domain={"periodic": [True, False]}))
    lines = run.plot("walls").axes[0].lines
    assert lines
    assert not any(np.ptp(line.get_ydata()) for line in lines)


def test_a_sweeps_lines_can_be_told_apart_and_are_labelled_with_symbols():
    sweep = pch.run(config(sweep={"model.gamma": [0.5, 1, 2], "boundary.relaxation": [0.1, 10]}))
    figure = sweep.plot("energy")
    assert [ax.get_title() for ax in figure.axes] == ["ε = 0.1", "ε = 10"]
    assert len({to_hex(line.get_color()) for line in figure.axes[0].lines}) == 3
    assert figure.legends[0].get_title().get_text() == "γ"
    ax = sweep.select({"relaxation": 10}).plot("u_max", against="gamma").axes[0]
    assert ax.lines[0].get_ydata().tolist() == [run.u[-1].max() for run in sweep[1::2]]


def test_final_states_form_a_table_with_one_colour_bar():
    sweep = {"model.gamma": [0.5, 1, 2], "boundary.kappa": [0, 1]}
    figure = pch.run(box("gms", time={"end": 0.05}, sweep=sweep)).plot("final")
    assert [ax.get_title() for ax in figure.axes[:3]] == ["γ = 0.5", "γ = 1", "γ = 2"]
    assert len(figure.axes) == 6 + 1


def test_the_smallest_droplets_line_breaks_where_another_takes_its_place():
    given = config(
        domain={"length": 26, "cells": 104},
        initial={"u": "tanh(max(1.3 - abs(x - 4), 4 - abs(x - 14)))"},
        time=adaptive(end=400),
        output={"every": 20},
        sweep={"model.mobility": [1, 2]},
    )
    sweep = pch.run(given)
    t, radius = sweep[0].plot("smallest_radius").axes[0].lines[0].get_data()
    assert (np.isnan(radius).sum(), len(t)) == (1, len(sweep[0].t) + 1)
    assert sweep.droplets(0)["model.mobility"].tolist() == [1, 1, 2, 2]


def test_a_short_span_of_logarithmic_time_has_several_ticks():
    run = pch.run(config(output={"every": None, "per_decade": 4, "first": 0.01}))
    ax = run.plot("energy", times=[0.2, 2]).axes[0]
    low, high = ax.get_xlim()
    assert sum(low <= tick <= high for tick in ax.get_xticks()) >= 3


def test_ones_own_axes_keep_the_note_on_the_band():
    ax = pch.run(config(sweep={"initial.seed": [1, 2]})).plot("energy", ax=Figure().add_subplot())
    assert ax.get_title() == "Median, and 10 to 90 % of 2 seeds"


def test_an_angle_in_a_title_has_its_degree_sign():
    assert labels.settings(["boundary.y_min.contact_angle"], [50]) == "θ (y_min) = 50°"
