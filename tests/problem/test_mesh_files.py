"""Mesh files as Gmsh and other programs write them, and as they get damaged."""

import logging
import math
import os

import meshio
import numpy as np
import pytest

import pch
from pch.problem.mesh import elements
from pch.problem.mesh.formats import others
from pch.problem.mesh.reading import read_mesh
from pch.problem.mesh.refining import refined
from tests.support import DATA, RUNS, command, curved, write

MESHES = DATA / "meshes"
SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1.0]]


def volume(mesh):
    return mesh.weight(np.arange(mesh.size)).sum()


def rim(mesh, *groups):
    faces = [name for name in mesh.names if not groups or set(groups) & set(name.split("+"))]
    return mesh.wall_weight(np.arange(mesh.size), faces).sum()


def run_on(path, **changes):
    return pch.run(
        curved("dynamic", None, domain={"mesh": str(path)}, **{"initial": {"noise": 0}} | changes)
    )


@pytest.mark.parametrize(
    "name", ["disc22", "disc22-bin", "disc41-bin", "reversed", "save_all", "bare", "order2", "crlf"]
)
def test_every_way_to_save_a_mesh_gives_one_result(name, tmp_path):
    path = MESHES / f"{name}.msh"
    if name == "crlf":
        (path := tmp_path / "Part 1.MSH").write_bytes(
            (MESHES / "disc41.msh").read_bytes().replace(b"\n", b"\r\n")
        )
    run, usual, mesh = run_on(path), run_on(MESHES / "disc41.msh"), read_mesh(path)
    assert run.points.shape == usual.points.shape == (len(np.unique(run.elements)), 2)
    assert run.energy == pytest.approx(usual.energy, rel=1e-10)
    if name == "bare":
        assert mesh.names == ("rest",)
    else:
        assert rim(mesh, "upper_half") == pytest.approx(rim(mesh, "rim") / 2)


def test_groups_are_faces_with_their_own_walls():
    path, fixed = MESHES / "disc22.msh", {"kind": "fixed", "value": 0.7}
    run = run_on(path, boundary={"Upper_half": fixed, "7": {"flux": 0.5}})
    on_top = (np.hypot(run.x, run.y) > 2.999) & (run.y > -1e-9)
    assert (run.u[:, on_top] == 0.7).all()
    assert (run.u[-1, ~on_top] != 0.7).all()
    assert run.inflow[-1] == pytest.approx(0.5 * run.t[-1] * rim(read_mesh(path)) / 4)
    for walls, message in (
        ({"rim": {"kappa": 1}, "7": {"kappa": 2}}, "7 and rim overlap"),
        ({"lid": fixed}, "not a face. The domain has 7, rim, upper_half"),
        ({"kind": "gms", "upper_half": fixed}, "share a wall chemical potential"),
        ({"flux": "z"}, "uses z, but the domain is 2-D"),
    ):
        with pytest.raises(pch.InputError, match=message):
            run_on(path, boundary=walls)


def test_quadrilaterals_are_cut_inside_themselves(tmp_path):
    assert volume(read_mesh(MESHES / "quads.msh")) == pytest.approx(9 * math.pi, rel=0.01)
    dart = [[0, 0], [10, 1], [9.5, 0], [10, -1.0]]
    meshio.write(
        tmp_path / "dart.vtu", meshio.Mesh(np.pad(dart, ((0, 0), (0, 1))), {"quad": [[1, 2, 3, 0]]})
    )
    assert volume(read_mesh(tmp_path / "dart.vtu")) == pytest.approx(9.5)


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "stl", "off", "inp", "mesh"])
def test_other_formats(suffix, tmp_path):
    mesh = read_mesh(MESHES / "disc41.msh")
    meshio.write(
        tmp_path / f"a.{suffix}",
        meshio.Mesh(mesh.points(np.arange(mesh.size)), {"triangle": mesh.elements}),
    )
    again = read_mesh(tmp_path / f"a.{suffix}")
    assert (again.size, again.dimension, volume(again)) == (
        mesh.size,
        2,
        pytest.approx(volume(mesh)),
    )


def test_a_run_on_hexahedra_keeps_its_laws():
    run = run_on(MESHES / "hexahedra.msh", boundary={"kind": "neumann", "skin": {"flux": 0.5}})
    area = rim(read_mesh(MESHES / "hexahedra.msh"))
    assert run.mass[-1] - run.mass[0] == pytest.approx(0.5 * run.t[-1] * area)


def test_refining_keeps_the_body_its_faces_and_the_shapes():
    ball = read_mesh(MESHES / "ball.msh")
    finer = refined(refined(ball))
    assert (volume(finer), rim(finer, "skin")) == pytest.approx((volume(ball), rim(ball)))
    assert np.bincount(np.bincount(elements.numbered(elements.sides(finer.elements))))[1] == len(
        finer.facets
    )
    assert (
        elements.quality(finer.xyz, finer.elements).min()
        > 0.3 * elements.quality(ball.xyz, ball.elements).min()
    )


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        ([*SQUARE, [2, 0]], [[0, 1, 2], [0, 1, 4]], r"1 degenerate element.*at \(1, 0, 0\)"),
        ([*SQUARE, [2, 3]], [[0, 1, 2], [0, 1, 3], [0, 1, 4]], "overlap"),
        (
            [*SQUARE, [0.6, 0.1], [0.9, 0.1], [0.9, 0.4]],
            [[0, 1, 2], [4, 5, 6]],
            "pieces that overlap",
        ),
        (SQUARE, [[0, 1, 9]], "names a node that it lacks"),
        ([*SQUARE[:2], [np.nan, 1]], [[0, 1, 2]], "not finite"),
    ],
)
def test_unusable_elements_are_refused(points, cells, message, tmp_path):
    meshio.write(
        tmp_path / "a.vtu", meshio.Mesh(np.pad(points, ((0, 0), (0, 1))), {"triangle": cells})
    )
    with pytest.raises(pch.InputError, match=message):
        read_mesh(tmp_path / "a.vtu")


def test_what_may_not_be_the_problem_meant_is_warned_of(tmp_path, caplog, cli):
    mesh = read_mesh(MESHES / "disc41.msh")
    meshio.write(tmp_path / "cut.inp", meshio.Mesh(mesh.xyz, {"triangle": mesh.elements[:-30]}))
    read_mesh(tmp_path / "cut.inp")
    assert "the file may be cut off" in caplog.text
    (tmp_path / "cut.inp").write_bytes((tmp_path / "cut.inp").read_bytes().rstrip())
    read_mesh(tmp_path / "cut.inp")
    assert "no line break at its end" in caplog.text
    ball = read_mesh(MESHES / "ball.msh")
    meshio.write(tmp_path / "skin.vtu", meshio.Mesh(ball.xyz, {"triangle": ball.facets}))
    out = cli(
        "check", write(tmp_path / "a.toml", curved("gms", None, domain={"mesh": "skin.vtu"}))
    )[1]
    assert "triangles on a surface" in out
    assert "add a Physical Volume" in out
    assert read_mesh(MESHES / "disc41-bin.msh").digest == mesh.digest


def test_a_crack_is_warned_of_and_its_pieces_keep_their_masses(tmp_path, caplog):
    points = np.pad([*SQUARE, SQUARE[0], SQUARE[2]], ((0, 0), (0, 1)))
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(points, {"triangle": [[0, 1, 2], [4, 5, 3]]}))
    with caplog.at_level(logging.WARNING, "pch"):
        found = pch.steady(run_on(tmp_path / "a.vtu"), modes=9)
    assert "2 node(s) in the place of another" in caplog.text
    assert len(found.growth_rates) == 4


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("hollow.msh", "add a Physical Surface"),
        ("disc.geo", "Mesh it first"),
        ("none.msh", "No such file"),
        (".", "not a file"),
    ],
)
def test_files_without_a_usable_mesh(name, message):
    with pytest.raises(pch.InputError, match=message):
        run_on(MESHES / name)


@pytest.mark.parametrize(
    "name",
    [
        "disc22.msh",
        "disc22-bin.msh",
        "disc41.msh",
        "disc41-bin.msh",
        "a.vtu",
        "a.vtk",
        "a.ply",
        "a.off",
        "a.mesh",
    ],
)
def test_a_file_cut_anywhere_is_refused(name, tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(others, "SECONDS", 0.2)
    if name.startswith("a."):
        mesh = read_mesh(MESHES / "disc41.msh")
        meshio.write(
            tmp_path / name,
            meshio.Mesh(mesh.points(np.arange(mesh.size)), {"triangle": mesh.elements}),
        )
    data = ((tmp_path if name.startswith("a.") else MESHES) / name).read_bytes()
    capfd.readouterr()
    for end in (
        0,
        9,
        40,
        *np.linspace(100, len(data) - 60, 12).astype(int),
        data.find(b"$Elements") % 9999,
    ):
        (path := tmp_path / f"{end}-{name}").write_bytes(data[: min(end, len(data) - 60)])
        with pytest.raises(
            pch.InputError, match=r"domain\.mesh: .*(cut off|incomplete|empty|has no triangles)"
        ):
            read_mesh(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.slow
def test_a_huge_file_is_refused_unread_and_no_rank_hangs(tmp_path):
    (tmp_path / "huge.msh").touch()
    os.truncate(tmp_path / "huge.msh", 2**31)
    file = write(tmp_path / "run.toml", curved("dynamic", None, domain={"mesh": "huge.msh"}))
    status, output = command("run", file, "-o", tmp_path / "out", ranks=2)
    assert (status, output.count("larger than the limit of 1 GiB")) == (2, 1)
    assert not (tmp_path / "out").exists()


def test_a_sweep_over_mesh_files(tmp_path):
    files = [str(MESHES / name) for name in ("disc41.msh", "quads.msh")]
    sweep = pch.run(curved("dynamic", "disc41") | {"sweep": {"domain.mesh": files}}, tmp_path)
    assert sweep.to_xarray().u.dims == ("domain.mesh", "t", "node")
    assert sweep.plot("final")._repr_png_()


def pfhubs_energy(box):
    """Of the initial data in a rectangle, by the midpoint rule."""

    def u(x, y):
        waves = np.cos(0.105 * x) * np.cos(0.11 * y) + (np.cos(0.13 * x) * np.cos(0.087 * y)) ** 2
        return 0.5 + 0.01 * (waves + np.cos(0.025 * x - 0.15 * y) * np.cos(0.07 * x - 0.02 * y))

    x, y = np.ix_(np.arange(box[0] + 0.05, box[1], 0.1), np.arange(box[2] + 0.05, box[3], 0.1))
    slopes = (u(x + 1e-20j, y).imag / 1e-20) ** 2 + (u(x, y + 1e-20j).imag / 1e-20) ** 2
    return 0.01 * (slopes + 5 * (u(x, y) - 0.3) ** 2 * (0.7 - u(x, y)) ** 2).sum()


def test_an_example_brings_its_mesh_along(tmp_path, cli):
    assert cli("init", "pfhub1c", "-o", tmp_path / "t.toml")[0] == 0
    assert (tmp_path / "pfhub1c.msh").read_bytes() == (RUNS / "pfhub1c.msh").read_bytes()
    assert cli("run", tmp_path / "t.toml", "-o", tmp_path / "out", "--set", "time.end=0.1")[0] == 0
    arms = (0, 20, 0, 100), (-40, 60, 100, 120)
    assert pch.load(tmp_path / "out").energy[0] == pytest.approx(
        sum(map(pfhubs_energy, arms)), abs=1e-4
    )
