"""Run files of several fields: their tables, their refusals, and the Mixture that they give."""

import re

import numpy as np
import pytest

from pch.platform.errors import InputError
from pch.problem.walls import Closure
from pch.running.initial.objects import read_with_objects
from pch.running.simulation.start import check_start
from pch.settings import keys, limits
from pch.settings.build import build_mixture
from pch.settings.runfile import read_study
from tests.support import config

PAIR = config(
    model={"fields": ["a", "B"], "gamma": {"a": 1, "B": 2}},
    potential={"F": "(a^2 - 1)^2/4 + (B - a)^2"},
    initial={"u": {"a": "0.2", "B": "0.3"}},
)
CHI = ["potential.F=", "potential.chi=[[0, 3, 1], [3, 0, 0], [1, 0, 0]]"]


def settings_of(*changes, base=PAIR):
    return read_study(base, changes).settings()


def flat_of(*changes):
    return keys.flatten(keys.resolved(settings_of(*changes)))


def test_a_table_a_value_for_all_and_a_face():
    changes = "boundary.kappa=3", "boundary.kappa.B=4", "boundary.x_min.relaxation.a=5"
    a, b = build_mixture(settings_of(*changes, "boundary.relaxation={B = 7}")).parts
    assert (a.gamma, b.gamma) == (1, 2)
    assert [(wall.kappa, wall.relaxation) for wall in a.walls] == [(3, 5), (3, 1)]
    assert [(wall.kappa, wall.relaxation) for wall in b.walls] == [(4, 7), (4, 7)]
    assert [part.gamma for part in build_mixture(settings_of("model.gamma=6")).parts] == [6, 6]


@pytest.mark.parametrize(
    "changes",
    [
        ["model.gamma=[[1, 0.5], [0.5, 2]]", "model.gamma.B=g", "model.source.a=g*B"],
        ["boundary.x_max.kind.B=fixed", "boundary.x_max.value.B=1", "model.gamma.a=2*g"],
        [*CHI, 'potential.sizes=["g", 1, 1]', "model.nonconserved=B"],
    ],
)
def test_the_config_is_a_run_file(changes):
    base = PAIR | {"parameters": {"g": 3}}
    resolved = keys.resolved(settings_of(*changes, base=base))
    assert keys.resolved(settings_of(base=resolved)) == resolved
    other = keys.resolved(settings_of("parameters.g=4", base=resolved))
    assert other == keys.resolved(settings_of(*changes, "parameters.g=4", base=base)) != resolved


def test_a_restart_notices_each_change_and_no_other():
    before = flat_of("model.gamma=1")
    assert not keys.differences(before, flat_of("model.gamma.B=1"))
    assert keys.differences(before, flat_of()) == ["model.gamma.B was 1.0 and is now 2.0"]
    for change in ("model.gamma=[[1, 0.1], [0.1, 2]]", "model.nonconserved=a", "initial.noise.a=1"):
        assert keys.differences(flat_of(), flat_of(change))
    assert keys.differences(flat_of(), flat_of('model.fields=["B", "a"]'))


@pytest.mark.parametrize("gamma", ["5", "{a = 9, B = 5}", "[[9, 1], [1, 5]]"])
def test_a_sweep_over_one_fields_value(gamma):
    study = read_study(PAIR, [f"model.gamma={gamma}", "sweep.model.gamma.a=[1, 2]"])
    diagonals = [build_mixture(one).gamma_matrix.diagonal().tolist() for one in study.samples()]
    assert diagonals == [[1, 5], [2, 5]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (["model.gamma=[[1, 2], [2, 1]]"], "must be positive definite"),
        (["model.gamma=[[1, 0.1], [0.2, 1]]"], "model.gamma must be symmetric"),
        (["model.gamma=[1, 2]"], "2 × 2 matrix"),
        (
            ["model.gamma=[[1, 0], [0, -1]]"],
            "has the entry -1 on its diagonal, which must be greater than 0",
        ),
        (["model.gamma.B="], "model.gamma.B is missing"),
        (["model.gamma.b=1"], "unknown field b. model.fields has a, B. Did you mean B?"),
        (["initial.a=1"], "for one of several fields initial.u.a"),
        (["initial.u=[0.1, 0.2]"], "Several fields take a table"),
        (["boundary.x_min.kappa.B=-1"], "boundary.x_min.kappa.B = -1 must be greater"),
        (['model.mobility=[[1, "a"], ["B", 1]]'], "model.mobility must be symmetric"),
        (["model.mobility=[[1, 2], [2, 1]]"], "model.mobility is indefinite"),
        (['model.mobility=[[1, "9*a"], ["a*9", 1]]'], "indefinite at x = 0, where a = 0.2, B"),
        (["model.mobility=[[1, 0.1], [0.1, 1]]", "model.nonconserved=B"], "B is not conserved"),
        (["model.nonconserved=c"], "unknown field c"),
        ([f"model.fields={[f'c{k}' for k in range(17)]}"], "may have 1 to 16"),
        (['model.fields=["a", "B", "p"]'], "has p, which formulas use already"),
        (['model.fields=["a", "B", "a_wall"]'], "has a_wall"),
        (['model.fields=["a", "B", "a"]'], "has a name twice"),
        (["model.nonconserved=B", "boundary.kind=gms"], 'boundary.kind = "gms" exchanges mass'),
        (["model.nonconserved=B", "boundary.x_max.flux=1"], "boundary.x_max.flux exchanges"),
        (["potential.F="], "several fields need their energy"),
        (["potential.F=u^2"], "It may depend on a, B"),
        (["potential.F=a_wall^2"], "in boundary.potential only"),
        (["potential.F.a=1"], "potential.F is one for all fields"),
        (["boundary.contact_angle=60"], "give the wall's energy as boundary.potential"),
        (["solver.scheme=one-sided"], "for one conserved field"),
        (["potential.F=", "potential.chi=[[0, 1], [1, 0]]"], "must be a 3 × 3 matrix"),
        ([*CHI, "potential.sizes=[1, 2]"], "must have 3 entries"),
        ([*CHI, "initial.u.a=0.7 + 0.01*x"], "the solvent's fraction 1 - a - B"),
        (["potential.F=log(a - B)"], "potential.F or its derivatives are not finite"),
        (["model.source.a=1/(B - 0.3)"], "model.source.a is not finite"),
        (["initial.u.B="], "give exactly one of initial.u.B and initial.file.B"),
        (["events.late=u_max - 1"], "An event has t, energy, a_min"),
        (["sweep.model.gamma=[1, 2]", "sweep.model.gamma.a=[1, 2]"], "give either"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        check_start(settings_of(*changes))


def test_a_formula_is_shared_only_if_it_has_other_fields():
    mixture, _ = check_start(
        settings_of(
            'model.mobility=[["a*(1-a)", "-a*B"], ["-B*a", "B*(1-a)"]]',
            'model.source={a = "-a", B = "a"}',
            "boundary.x_max.flux.B=a - p",
        )
    )
    a, b = mixture.parts
    assert (set(mixture.mobility), set(mixture.sources)) == ({(0, 1), (1, 1)}, {1})
    assert set(mixture.fluxes) == {(1, 1)}
    assert not a.mobility.stands_in
    assert b.mobility.stands_in
    assert b.mobility_at(np.arange(1), np.array([0.5])) == pytest.approx(0.4)


def test_flory_huggins_is_its_formula():
    energy = build_mixture(settings_of(*CHI, "potential.sizes=[2, 4, 1]")).potential
    a, b, solvent = 0.2, 0.3, 0.5
    entropy = a / 2 * np.log(a) + b / 4 * np.log(b) + solvent * np.log(solvent)
    assert energy.formula(a=a, B=b) == pytest.approx(entropy + 3 * a * b + a * solvent)


def test_a_walls_own_value_takes_the_walls_model():
    own = {"kind": "gms", "kappa": 2, "potential": "(u - u_wall)^2", "initial": "x", "flux": 1}
    mixture, (u, _) = check_start(settings_of(base=config(boundary={"x_max": own})))
    bulk, wall = mixture.parts
    assert (mixture.names, wall.host, set(mixture.wall_potentials)) == (("u", "u_wall"), 0, {1})
    assert [one.is_bare for one in wall.walls] == [True, False]
    assert (wall.walls[1].closure, wall.walls[1].kappa, wall.walls[1].share) == (Closure.OWN, 2, 1)
    assert (bulk.walls[1].closure, bulk.walls[1].kappa) == (Closure.RELAXING, 0)
    assert bulk.walls[1].flux
    assert (u[1] == 10).all()


def test_keys_that_no_field_reads():
    kinds = 'boundary.kind={a = "neumann"}'
    assert not keys.ignored_settings(settings_of(kinds, "boundary.relaxation=2"))
    notes = keys.ignored_settings(
        settings_of(kinds, "boundary.relaxation.a=2", "boundary.initial=1")
    )
    assert sorted(note.split()[0] for note in notes) == [
        "boundary.initial",
        "boundary.relaxation.a",
    ]


def test_each_field_has_its_own_noise():
    u = check_start(settings_of("initial.u=0", "initial.noise=0.1"))[1].u
    alone = check_start(settings_of("initial.u=0", "initial.noise=0.1", base=config()))[1].u
    assert np.array_equal(u[0], alone[0])
    assert abs(np.corrcoef(u)[0, 1]) < 0.5


def test_initial_data_by_name(tmp_path):
    x = np.linspace(0, 10, 33)
    np.save(tmp_path / "both.npy", [x, -x])
    (tmp_path / "both.csv").write_text("x,B,a\n0,0,0\n10,-10,10\n")
    for initial in (
        {"u": {"a": x, "B": lambda x: -x}},
        {"u": {"a": lambda x: x, "B": lambda x: -x}},
        {"u": np.array([x, -x])},
        {"file": tmp_path / "both.npy"},
        {"file": tmp_path / "both.csv"},
        {"file": tmp_path / "both.csv", "u": {"a": "x"}},
        {"file": {"B": tmp_path / "both.npy"}, "u": "x"},
    ):
        u = check_start(read_with_objects(PAIR | {"initial": initial}).settings())[1].u
        assert u == pytest.approx(np.array([x, -x]))


def test_sizes_grow_with_the_fields():
    one, two = settings_of(base=config()), settings_of()
    assert limits.memory_needed(two) > 2 * limits.memory_needed(one)
    assert limits.output_size(two) > limits.output_size(one)
