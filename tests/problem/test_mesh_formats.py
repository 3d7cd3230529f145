"""Each format of mesh file gives its parts and named faces, or says what it cannot give."""

import contextlib
import gzip
import logging

import h5netcdf.legacyapi
import meshio
import numpy as np
import pytest
from scipy.io import netcdf_file

import pch
from pch.problem.mesh.reading import read_mesh
from tests.support import DATA

MESHES = DATA / "meshes"
RECTANGLE = np.array([[0, 0, 0], [2, 0, 0], [2, 1, 0], [0, 1, 0.0]])
HALVES = [[0, 1, 2], [0, 2, 3]]
BRICK = np.vstack([RECTANGLE, RECTANGLE + np.array([0, 0, 3])])
GROUPS = {"": 2, "1": 2, "2": 3, "back": 3, "part": 2, "rest": 1}  # of groups.geo
SOLIDS = {"": 3, "bottom": 1, "front": 3, "rest": 10}  # of solids.geo
SIDES = {"": 2, "bottom": 2, "right": 1, "rest": 3}


@pytest.fixture
def measure(tmp_path, caplog):
    """Reads a file, and returns the size of its domain under "" and of each group under its name.

    The file is a path, one of MESHES, or written from `text`. Each warning must be expected.
    """

    def measured(file, text=None, warnings=()):
        path = tmp_path / file  # a copy, since a file that was read before does not warn again
        if text is not None or not path.exists():
            data = (MESHES / file).read_bytes() if text is None else text
            path.write_bytes(data.encode() if isinstance(data, str) else data)
        caplog.clear()
        with caplog.at_level(logging.WARNING, "pch"):
            mesh = read_mesh(path)
        assert len(caplog.messages) == len(warnings), caplog.messages
        for expected, message in zip(warnings, caplog.messages, strict=True):
            assert expected in message
        nodes, sizes = np.arange(mesh.size), {}
        for face in mesh.names:
            for group in face.split("+"):
                sizes[group] = sizes.get(group, 0) + mesh.wall_weight(nodes, [face]).sum()
        return pytest.approx({"": mesh.weight(nodes).sum()} | sizes)

    return measured


def refusal(path, text=None):
    if text is not None:
        path.write_text(text)
    with pytest.raises(pch.InputError) as error:
        read_mesh(path)
    return str(error.value).removeprefix(f"domain.mesh: {path}")


@pytest.mark.parametrize(
    ("name", "sizes", "warnings"),
    [
        ("overlap22.msh", {"": 2, "1": 3, "2": 3, "rest": 1}, []),
        ("overlap41.msh", {"": 2, "1": 3, "2": 3, "rest": 1}, []),
        ("unnamed_save_all.msh", {"": 2, "1": 2, "2": 1, "rest": 3}, []),
        ("same_name.msh", {"": 2, "part": 2, "right": 1, "rest": 3}, []),
        ("groups22-save_all.msh", {"": 2, "rest": 6}, ["back, part. Version 2 loses all groups"]),
        ("groups22-shares.msh", GROUPS, ["no side of the boundary", "only a part"]),
        ("solids.msh", SOLIDS, []),
        ("groups.med", SIDES, []),
        ("polygons.med", {"": 2, "all": 6, "côté_bas": 2}, []),
        ("elset.inp", SIDES, []),
        ("cpe4.inp", SIDES, ["only 3 nodes for each element of the type CPE4"]),
        ("two_parts.inp", {"": 11, "rest": 18}, ["2 pieces"]),
        ("reference_node.inp", {"": 2, "rest": 6}, []),
        ("solids.inp", SOLIDS | {f"surface{k}": 1 for k in (5, 14, 36, 58)}, []),
        ("repeated_name.vol", {"": 2, "wall": 8, "lid": 2}, []),
        ("netgen.vol", {"": 2, "wall": 4, "left": 1, "right": 1}, []),
        ("numbered.vol", {"": 2, "5": 4, "7": 1, "2": 1, "default": 6}, []),
        ("colours.obj", {"": 1.5 + 3**0.5 / 2}, []),
    ],
)
def test_files_give_their_parts_and_faces(name, sizes, warnings, measure):
    assert sizes == measure(name, warnings=warnings)


@pytest.mark.parametrize(
    "way",
    [
        *("22", "22-bin", "22-ghost", "22-bin-parametric", "40"),
        *("41", "41-bin", "41-save_all", "41-parametric", "41-bin-ghost"),
    ],
)
def test_every_way_that_gmsh_saves_gives_the_same_faces(way, measure):
    assert measure(f"groups{way}.msh") == GROUPS


def test_one_partition_of_several_is_warned_of(measure):
    assert measure("groups41-split_1.msh", warnings=["a single partition"]) != GROUPS


@pytest.mark.parametrize(("links", "warnings"), [("0", []), ("1\n1 2 4\n0", ["periodic sides"])])
def test_periodic_sides_are_warned_of(links, warnings, measure):
    text = (MESHES / "groups22.msh").read_text() + f"$Periodic\n{links}\n$EndPeriodic\n"
    assert measure("a.msh", text, warnings) == GROUPS


def test_gmsh_4_0_in_binary(tmp_path, measure):
    meshio.gmsh.write(
        path := tmp_path / "a.msh", meshio.Mesh(RECTANGLE, {"triangle": HALVES}), "4.0"
    )
    assert measure(path) == {"": 2, "rest": 6}


@pytest.mark.parametrize(
    ("name", "digest"),
    [
        ("ball.msh", "33be4296aa5b445c8eab51cd185a49d2"),
        ("disc22.msh", "ae67ac2cfbc6111a4c3328c92a5b7be8"),
        ("disc22-bin.msh", "ae67ac2cfbc6111a4c3328c92a5b7be8"),
        ("bare.msh", "eed42bd23fb2542644fc9a34958e2197"),
        ("ball.vol", "311a92337ea41ad866e985aa4ea34655"),
        ("ball.inp", "311a92337ea41ad866e985aa4ea34655"),
        ("ball.med", "311a92337ea41ad866e985aa4ea34655"),
    ],
)
def test_digests_stay_so_that_restarts_are_accepted(name, digest, tmp_path):
    path = MESHES / name
    if name.startswith("ball.") and name != "ball.msh":
        ball = read_mesh(MESHES / "ball.msh")
        meshio.write(path := tmp_path / name, meshio.Mesh(ball.xyz, {"tetra": ball.elements}))
    assert read_mesh(path).digest == digest


@pytest.mark.parametrize("name", ["groups22.msh", "groups41.msh", "elset.inp", "netgen.vol"])
@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8", "\r"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_text_as_other_systems_save_it(name, encoding, end, measure):
    text = (MESHES / name).read_text().replace("\n", end)
    assert measure(f"Saved {name.upper()}", text.encode(encoding)) == measure(name).expected


def test_netgen_compressed(measure):
    packed = gzip.compress((MESHES / "repeated_name.vol").read_bytes())
    assert measure("a.vol.gz", packed) == {"": 2, "wall": 8, "lid": 2}


@pytest.mark.parametrize("name", ["groups.med", "netgen.vol", "solids.inp", "colours.obj"])
def test_a_cut_file_gives_no_traceback(name, tmp_path):
    data = (MESHES / name).read_bytes()
    for end in np.linspace(0, len(data), 40, endpoint=False).astype(int):
        (path := tmp_path / f"{end}-{name}").write_bytes(data[:end])
        with contextlib.suppress(pch.InputError):
            read_mesh(path)


# Elements that are no simplices


@pytest.mark.parametrize("seed", range(5))
def test_solids_are_cut_to_fit_each_other_in_any_numbering(seed, tmp_path, measure):
    mesh = meshio.read(MESHES / "solids.msh")
    order = np.random.default_rng(seed).permutation(len(mesh.points))
    cells = [(block.type, np.argsort(order)[block.data]) for block in mesh.cells]
    meshio.write(path := tmp_path / "a.vtu", meshio.Mesh(mesh.points[order], cells))
    assert {block.type for block in mesh.cells} >= {"hexahedron", "wedge", "pyramid", "tetra"}
    assert measure(path) == {"": 3, "rest": 14}


def test_collapsed_and_twisted_elements(tmp_path, measure):
    meshio.write(path := tmp_path / "a.vtu", meshio.Mesh(RECTANGLE, {"quad": [[0, 1, 2, 2]]}))
    assert measure(path) == {"": 1, "rest": 3 + 5**0.5}
    twisted = meshio.Mesh(BRICK, {"hexahedron": [[0, 1, 2, 3, 4, 5, 7, 6]]})
    meshio.write(path := tmp_path / "b.vtu", twisted)
    assert "too distorted to be cut into tetrahedra" in refusal(path)


# OBJ

OBJ = "v 0 0 0\nv 2 0 0\nv 2 1 0\nv 0 1 0\n"


@pytest.mark.parametrize(
    "text",
    [
        OBJ + "vt 0 0\nvn 0 0 1\nusemtl red\ns off\nf 1/1/1 2/1/1 3/1/1\nf 1//1 3//1 4//1\n",
        OBJ.replace(" 0\n", " 0 1\n") + "f 1 2 3 4 # a weight follows each vertex\n",
        "v 0 0 0\nv 2 0 0\nv 2 1 0\nf -3 -2 -1\nv 0 1 0\no other\nf -4 -2 -1\n",
        OBJ + "f 1 2 \\\n 3 4\n",
        OBJ + "v 1 0 0\nv 1 1 0\nf 1 5 2 3 6 4\n",
        "# Gr\xfc\xdfe\n".encode("latin-1") + OBJ.encode() + b"f\t1 2 3 4\n",
    ],
)
def test_obj_as_it_is_written(text, measure):
    assert measure("a.obj", text) == {"": 2, "rest": 6}


@pytest.mark.parametrize("start", range(8))
@pytest.mark.parametrize("direction", [1, -1])
def test_a_polygon_is_cut_inside_itself(start, direction, measure):
    u = [(0, 0), (3, 0), (3, 2), (2, 2), (2, 1), (1, 1), (1, 2), (0, 2)]
    nodes = " ".join(map(str, np.roll(np.arange(1, 9), start)[::direction]))
    text = "".join(f"v 7 {y} {z}\n" for y, z in u) + f"f {nodes}\n"
    assert measure("a.obj", text) == {"": 5, "rest": 12}


def test_lines_in_groups_are_faces(measure):
    text = OBJ + "g plate\nf 1 2 3 4\ng bottom low\nl 1 2\ng low\nl 2 3 4\ng cut\nl 1 3\n"
    sizes = measure("a.obj", text, ["no faces: cut"])
    assert sizes == {"": 2, "bottom": 2, "low": 5, "rest": 1}


def test_obj_that_is_not_all_read(tmp_path, measure):
    measure("a.obj", OBJ + "f 1 2 3 4", ["no line break"])
    measure("b.obj", OBJ + "f 1 2 3\nl 3 4\nsurf 0 1 0 1 1 2 3 4\n", ["free-form", "left out"])
    assert "line 5: f 1 2 x" in refusal(tmp_path / "c.obj", OBJ + "f 1 2 x\n")
    assert "no polygons" in refusal(tmp_path / "d.obj", OBJ)


# Abaqus

NODES = "*Node\n1, 0., 0.\n2, 2.D0, 0.\n** a comment\n3, 2., 1.\n4, , 1.\n"
PLATE = NODES + "*Element, type=CPE4R, elset=Plate\n7, 1, 2,\n 3, 4\n"
PART = f"*Part, name=P\n{PLATE}*Surface, name=Low\nplate, S1\n*End Part\n"


def test_abaqus_surfaces_of_an_assembly(measure):
    text = (
        f"{PART}*Assembly, name=A\n*Instance, name=P-1, part=P\n*End Instance\n"
        "*Elset, elset=_S, internal,\n instance=P-1, generate\n 5, 9, 1\n"
        '*Surface, type=ELEMENT, name="Top, and right"\n_S, S2\nP-1.Plate, S3\n'
        "*Surface, name=_PickedSurf1, internal\n_S, S4\n"
        "*Nset, nset=Pin, instance=P-1\n1, 4\n*End Assembly\n"
    )
    sizes = measure("a.inp", text, ["groups of sides: pin"])
    assert sizes == {"": 2, "low": 2, "top,_and_right": 3, "rest": 1}


def test_abaqus_instances_are_placed_and_name_their_faces(tmp_path, measure):
    text = (
        f"{PART}{PART.replace('name=P', 'name=Spare')}*Assembly, name=A\n"
        "*Instance, name=One, part=P\n*End Instance\n*Instance, name=Two, part=P\n"
        "5., 0., 0.\n5., 0., 0., 5., 0., 1., 90.\n*End Instance\n*End Assembly\n"
    )
    sizes = measure("a.inp", text, ["left out: SPARE", "2 pieces"])
    assert sizes == {"": 4, "one_low": 2, "two_low": 2, "rest": 8}
    turned = [[5, 0], [5, 2], [4, 2], [4, 0]]
    assert read_mesh(tmp_path / "a.inp").xyz[4:] == pytest.approx(np.array(turned))


@pytest.mark.parametrize(
    ("element", "sides"),
    [
        ("C3D4\n1, 1, 2, 4, 5", ["124", "125", "245", "145"]),
        ("DC3D6\n1, 1, 2, 4, 5, 6, 8", ["124", "568", "1256", "2468", "1458"]),
        ("C3D8R\n1, 1, 2, 3, 4, 5, 6, 7, 8", ["1234", "5678", "1256", "2367", "3478", "1458"]),
    ],
)
def test_abaqus_numbers_the_sides_of_solids(element, sides, tmp_path):
    nodes = "".join(f"{k}, {x}, {y}, {z}\n" for k, (x, y, z) in enumerate(BRICK, 1))
    surfaces = "".join(f"*SURFACE, NAME=S{k}\n1, S{k}\n" for k in range(1, len(sides) + 1))
    (tmp_path / "a.inp").write_text(f"*NODE\n{nodes}*ELEMENT, TYPE={element}\n{surfaces}")
    mesh = read_mesh(tmp_path / "a.inp")
    for k, labels in enumerate(sides, 1):
        corners = mesh.xyz[np.unique(mesh.facets_of([f"s{k}"]))]
        assert corners.tolist() == BRICK[[int(label) - 1 for label in labels]].tolist()


def test_abaqus_node_sets_and_included_files(tmp_path, measure):
    (tmp_path / "plate.txt").write_text(PLATE)
    sets = "*NSET, NSET=bottom\n1, 2\n*NSET, NSET=all, ELSET=plate\n*NSET, NSET=pin\n3\n"
    sizes = measure("a.inp", "*INCLUDE, INPUT=plate.txt\n" + sets, ["set: bottom", "faces: pin"])
    assert sizes == {"": 2, "bottom": 2, "rest": 4}


def test_abaqus_lines_of_second_order_and_other_elements(measure):
    others = "*Node\n5, 1, 0\n*Element, type=T2D3, elset=bottom\n7, 1, 5, 2\n"
    others += "*Element, type=CONN2D2\n9, 1, 2\n"
    sizes = measure("a.inp", PLATE + others, ["one number to two", "CONN2D2, which are left out"])
    assert sizes == {"": 2, "bottom": 2, "rest": 4}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLATE + "*NGEN\n1, 4\n", "uses *NGEN, which pch does not support"),
        ("*SYSTEM\n5, 0, 0\n" + PLATE, "uses *SYSTEM"),
        ("*INCLUDE, INPUT=none.inp\n", "includes none.inp, which is not there"),
        ("*INCLUDE, INPUT=a.inp\n", "within itself"),
        (PLATE + "*Node\n1, 5, 5\n", "one number to two nodes"),
        (PLATE.replace("3, 4\n", "3, 9\n"), "a node that it lacks"),
        ("3 1 0 0 0\n1 0 0 0\n", "give it the suffix .avs"),
    ],
)
def test_abaqus_refusals(text, message, tmp_path):
    assert message in refusal(tmp_path / "a.inp", text)


# Exodus and MED


def exodus(path, points, blocks, side_sets=(), node_sets=(), hdf5=False):
    """Writes blocks of (type, elements) and side sets of (name, elements, sides), from 0."""
    variables = {f"coord{axis}": x for axis, x in zip("xyz", np.transpose(points), strict=False)}
    for k, (_, elements) in enumerate(blocks, 1):
        variables[f"connect{k}"] = np.int32(elements) + 1
    for k, (_, elements, sides) in enumerate(side_sets, 1):
        variables |= {f"elem_ss{k}": np.int32(elements) + 1, f"side_ss{k}": np.int32(sides) + 1}
    for k, (_, nodes) in enumerate(node_sets, 1):
        variables[f"node_ns{k}"] = np.int32(nodes) + 1
    for kind, sets in (("ss", side_sets), ("ns", node_sets)):
        if sets:
            names = np.array([one[0] for one in sets], "S33")
            variables[f"{kind}_names"] = names.view("S1").reshape(-1, 33)
            variables[f"{kind}_prop1"] = 10 * np.arange(1, len(sets) + 1, dtype=np.int32)
    with h5netcdf.legacyapi.Dataset(path, "w") if hdf5 else netcdf_file(path, "w") as file:
        for name, values in variables.items():
            axes = [f"{name}_{k}" for k in range(values.ndim)]
            for axis, length in zip(axes, values.shape, strict=True):
                file.createDimension(axis, length)
            (variable := file.createVariable(name, values.dtype, axes))[:] = values
            if name.startswith("connect"):
                variable.elem_type = blocks[int(name[7:]) - 1][0]
    return path


@pytest.mark.parametrize("hdf5", [False, True])
@pytest.mark.parametrize(
    ("kind", "axes", "first_edge"),
    [("TRI3", 2, 0), ("tri", 3, 0), ("TRI3", 3, 2), ("TRISHELL3", 3, 2)],
)
def test_exodus_side_sets_of_triangles(kind, axes, first_edge, hdf5, tmp_path, measure):
    blocks = [(kind, HALVES[1:]), (kind, HALVES[:1])]
    sides = [("bottom", [1], [first_edge]), ("", [1, 0], [first_edge + 1, first_edge + 2])]
    path = exodus(tmp_path / "a.exo", RECTANGLE[:, :axes], blocks, sides, [("", [2, 3])], hdf5)
    sizes = measure(path, warnings=["groups of sides: nodeset_10"])
    assert sizes == {"": 2, "bottom": 2, "20": 2, "rest": 2}


@pytest.mark.parametrize(
    ("kind", "nodes", "volume", "areas"),
    [
        ("TETRA", [0, 1, 3, 4], 1, [3, 3.5, 1.5, 1]),
        ("PYRAMID5", [0, 1, 2, 3, 4], 2, [3, 13**0.5 / 2, 10**0.5, 1.5, 2]),
        ("WEDGE", [0, 1, 3, 4, 5, 7], 3, [6, 3 * 5**0.5, 3, 1, 1]),
        ("HEX8", range(8), 6, [6, 3, 6, 3, 2, 2]),
    ],
)
def test_exodus_side_sets_of_solids(kind, nodes, volume, areas, tmp_path, measure):
    sides = [(str(k), [0], [k]) for k in range(len(areas))]
    path = exodus(tmp_path / "a.e", BRICK, [(kind, [list(nodes)])], sides)
    assert measure(path) == {"": volume} | {str(k): area for k, area in enumerate(areas)}


def test_exodus_node_sets_and_what_is_not_supported(tmp_path, measure):
    path = exodus(tmp_path / "a.g", RECTANGLE, [("QUAD4", [[0, 1, 2, 3]])], [], [("top", [2, 3])])
    assert measure(path, warnings=["in that set: top"]) == {"": 2, "top": 2, "rest": 4}
    assert "type NSIDED" in refusal(exodus(tmp_path / "b.e", RECTANGLE, [("nsided", HALVES)]))
    assert "nccopy" in refusal(tmp_path / "c.e", "CDF\5")


def test_med_with_a_hexahedron_and_groups_of_nodes(tmp_path, measure):
    mesh = meshio.Mesh(BRICK, {"hexahedron": [range(8)]}, {"point_tags": np.repeat([1, 2], 4)})
    mesh.point_tags = {1: ["Low"], 2: ["High"]}
    meshio.write(path := tmp_path / "a.med", mesh)
    assert measure(path, warnings=["node sets"]) == {"": 6, "low": 2, "high": 2, "rest": 18}


# The formats that meshio reads


def tagged(key):
    cells = [("line", [[0, 1], [1, 2]]), ("triangle", HALVES)]
    return meshio.Mesh(RECTANGLE, cells, cell_data={key: [[4, 5], [1, 1]]})


@pytest.mark.parametrize("suffix", ["mesh", "meshb", "avs", "vtu", "vtk", "xdmf", "med"])
def test_numbered_groups_outlast_a_conversion_by_meshio(suffix, tmp_path, measure):
    meshio.write(path := tmp_path / f"a.{suffix}", tagged("gmsh:physical"))
    assert measure(path) == {"": 2, "4": 2, "5": 1, "rest": 3}


SU2 = "NDIME= 2\nNELEM= 1\n9 0 1 2 3\nNPOIN= 4\n0 0\n2 0\n2 1\n0 1\nNMARK= 1\n"
GRIDS = "BEGIN BULK\n" + "".join(
    f"GRID,{k},,{x},{y},{z}\n" for k, (x, y, z) in enumerate(RECTANGLE, 1)
)
NASTRAN = GRIDS + "CQUAD4,1,1,1,2,3,4\nENDDATA\n"
ZONE = "ZONE N=3, E=1, F=FEPOINT, ET=TRIANGLE\n0 0\n1 0\n0 1\n1 2 3\n"
KRATOS = (
    "Begin Nodes\n1 0 0 0\n2 2 0 0\n3 2 1 0\n4 0 1 0\nEnd Nodes\n"
    "Begin Elements Quadrilateral2D4\n1 0 1 2 3 4\nEnd Elements\n"
)


def test_names_that_are_not_kept_are_warned_of(tmp_path, measure):
    marker = "MARKER_TAG= bottom\nMARKER_ELEMS= 1\n3 0 1\n"
    assert measure("a.su2", "\ufeff" + SU2 + marker, ["bottom is 1"]) == {"": 2, "1": 2, "rest": 4}
    measure("a.bdf", '$HMNAME COMP 1"plate"\n' + NASTRAN, ["names or sets"])
    measure("a.mdpa", KRATOS + "Begin SubModelPart lid\nEnd SubModelPart\n", ["sub-model parts"])
    meshio.write(tmp_path / "a.vtk", tagged("CellEntityIds"))
    measure(tmp_path / "a.vtk", warnings=["does not take for groups: CellEntityIds"])
    meshio.write(tmp_path / "a.xml", meshio.Mesh(RECTANGLE[:, :2], {"triangle": HALVES}))
    (tmp_path / "a_facet_region.xml").write_text("<dolfin/>")
    measure(tmp_path / "a.xml", warnings=["markers in a_facet_region.xml"])
    meshio.write(tmp_path / "a.ele", meshio.Mesh(BRICK, {"tetra": [[0, 1, 3, 4]]}))
    (tmp_path / "a.face").touch()
    measure(tmp_path / "a.ele", warnings=["markers in a.face"])


def test_flac3d_groups_in_several_blocks(measure):
    text = "".join(f"G {k} {x} {y} {z}\n" for k, (x, y, z) in enumerate(BRICK, 1))
    text += "Z P5 1 1 2 4 5 3\nF T3 1 1 2 5\nF Q4 2 1 2 3 4\n"
    sizes = measure("a.f3grid", text + 'FGROUP "base" SLOT 1\n2\n')
    assert sizes.expected["face:base:1"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.msh", "$NOD\n0\n$ENDNOD\n", "version 1 of Gmsh's format"),
        ("a.msh", "$MeshFormat\n3 0 8\n$EndMeshFormat\n", "gmsh FILE -save"),
        ("a.msh", "(2 3)\n(13 (4 1 1e 2 3)(\n", "Fluent's cells"),
        ("a.unv", "    -1\n  2411\n", "gmsh FILE -save"),
        ("a.vtp", "<VTKFile/>", "ParaView"),
        ("a.vtu", "<Piece></Piece><Piece></Piece>", "several pieces"),
        ("a.vtk", "# vtk DataFile Version 4.2\nt\nASCII\nDATASET POLYDATA\n", "not POLYDATA"),
        ("a.dat", 'VARIABLES = "X", "Y"\n' + 2 * ZONE, "several zones"),
        ("a.bdf", NASTRAN.replace("GRID,2,,", "GRID,2,7,"), "local coordinate systems"),
        ("a.bdf", NASTRAN.replace("ENDDATA", "INCLUDE 'b.bdf'\nENDDATA"), "INCLUDE statements"),
        ("a.mdpa", KRATOS.replace("1 0 0 0\n2 2", "2 0 0 0\n1 2"), "not numbered 1, 2, 3"),
        ("a.svg", "<svg/>", "the suffix .svg"),
    ],
)
def test_a_sound_file_that_is_not_supported_is_not_called_damaged(name, text, message, tmp_path):
    said = refusal(tmp_path / name, text)
    assert message in said
    assert "does not support" in said
    assert "damaged" not in said


def test_elements_that_meshio_skips_are_refused(tmp_path):
    mesh = meshio.Mesh(RECTANGLE, [("triangle", HALVES[:1]), ("quad", [[0, 1, 2, 3]])])
    meshio.write(path := tmp_path / "a.vtu", mesh, binary=False)
    strip = path.read_text().replace("\n5\n9\n", "\n5\n6\n")
    assert "type 6, which pch does not support" in refusal(path, strip)
