"""Run files as people write them, and the messages for those that cannot be used."""

import resource

import pytest

from pch.config.runfile import read_study
from tests.support import command, config, write

CLEAN = """\
# Größe des Gebiets, 20 °C
[domain]
length = 6.283185307179586
cells = 1000
periodic = false
[model]
gamma = 0.001  # für dünne Schichten
[initial]
u = "0.1*cos(x)^2"
[time]
end = 1.0
step = 0.02
"""
VARIANTS = {
    **{
        name: CLEAN.encode(name)
        for name in (
            "utf-8-sig",
            "utf-16",
            "utf-16-le",
            "utf-16-be",
            "utf-32",
            "cp1252",
            "mac-roman",
        )
    },
    **{
        f"{old!r} as {new!r}": CLEAN.replace(old, new).encode()
        for old, new in [
            ("\n", "\r\n"),
            ("\n", "\r"),
            (" = ", "\t=\xa0"),
            ("0.02", '"1/50"'),
            ("0.02", "1/50"),
            ("0.02", ".02"),
            ("6.283185307179586", '"2*pi"'),
            ("6.283185307179586", '"2*π"'),
            ("1000", "1e3"),
            ("1000", "[1.0D3]"),
            ("0.001", "1.0D-3"),
            ("false", "False"),
            ('"0.1*cos(x)^2"', "“0.1*cos(x)^2”"),
            ("[model]\ngamma", "[Model]\nGamma"),
        ]
    },
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_variants_read_as_the_clean_file(variant, tmp_path):
    (tmp_path / "clean.toml").write_text(CLEAN)
    (tmp_path / "variant.toml").write_bytes(VARIANTS[variant])
    clean, other = (
        read_study(tmp_path / f"{name}.toml").settings() for name in ("clean", "variant")
    )
    assert other == clean


@pytest.mark.parametrize(
    ("changes", "message"),
    {
        "model.gama=1": "run.toml: model.gama is not a setting. Did you mean model.gamma?",
        "time.cells=3": "Did you mean domain.cells?",
        "model.gamma=": "model.gamma is missing",
        "model.gamma=-1": "model.gamma = -1 must be greater than 0",
        "model.gamma=true": "model.gamma = true must be a number",
        "model.gamma=nan": "must be finite",
        "model.gamma=0,5": "decimals with a point",
        "domain.cells=10.5": "domain.cells = 10.5 must be a whole number",
        "domain.cells=[4,4]": "domain.cells needs one entry",
        "domain.length=[1,2,3,4]": "domain.length",
        "boundary.kind=robin": "boundary.kind",
        "boundary.potential=x": "boundary.potential",
        "potential.kind=logarithmic": "potential.theta is needed",
        "potential.F=log(u)": "the potential needs 0 < u < inf",
        "boundary.potential=log(u-1)": "boundary.potential or its derivatives are not finite",
        "potential.F=1/(u-u)": "potential",
        "initial.u=open('x')": "initial.u",
        "initial.u=y": "initial.u uses y",
        "initial.u=1/x": "is inf at x = 0",
        "initial.file=absent.csv": "initial.file: cannot read",
        "time.step=": "give time.step",
        "time.step=1e-20": "time.step gives more steps",
        "output.every=1e-9": "output.every gives",
        "solver.petsc=-pc_type nonsense": "solver.petsc",
        "solver.petsc=monitor": "solver.petsc",
        "domain.length=[1,1];solver.engine=banded": "1-D only",
        "sweep.model.gamma=[1,-1]": "model.gamma = -1",
        "sweep.model.gamma=[1,1.0]": "same value twice",
        "sweep.model.gamma=[]": "model.gamma needs a list",
        "sweep.model.gamma={from=0.5,to=2}": "needs a count",
        "sweep.model.gama=[1]": "Did you mean model.gamma?",
        "sweep.model.gamma=[1,2];initial.u=log(x)": "initial.u",
        "sweep.model.gamma=[1,2];solver.petsc=-ksp_type nonsense": "solver.petsc",
        "gamma": "key=value",
    }.items(),
)
def test_bad_settings_give_one_message_and_write_nothing(changes, message, cli, tmp_path):
    file = write(tmp_path / "run.toml", config())
    status, out, err = cli(
        "run", file, "-o", tmp_path / "out", *(f"--set={c}" for c in changes.split(";"))
    )
    assert (status, out) == (2, "")
    assert message in err
    assert err.count("\n") == 1
    assert list(tmp_path.iterdir()) == [file]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"[domain\n", "line 1"),
        (CLEAN.replace("end = 1.0", "end = 1.0\nend = 2.0").encode(), "line 12"),
        (
            CLEAN.replace("^2", "²").encode("cp1252"),
            "line 9 has a character of an unknown code page",
        ),
        (b"domain = 3", "domain is a section"),
        (b"", "domain.length is missing"),
        (b"\x89HDF\r\n\x1a\n\0\0x", "not a text file"),
        (b"a = " + b"[" * 5000, "nested too deeply"),
    ],
    ids=range(7),
)
def test_bad_files(content, message, cli, tmp_path):
    (tmp_path / "run.toml").write_bytes(content)
    status, _, err = cli("check", tmp_path / "run.toml")
    assert status == 2
    assert message in err


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial": {"u": "9**9**9"}}, "no finite number"),
        ({"domain": {"cells": 1e12}}, "limit"),
        ({"domain": {"cells": 5e7}}, "memory"),
        (
            {
                "sweep": {
                    "initial.seed": list(range(1000)),
                    "model.gamma": list(range(1, 1001)),
                    "time.end": list(range(1, 1001)),
                }
            },
            "1,000,000,000 members",
        ),
        ({"domain": {"cells": 1e6}, "time": {"end": 4e6}}, "disk"),
    ],
)
def test_absurd_sizes_are_refused_under_a_memory_cap(changes, message, tmp_path):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30, 4 * 2**30))

    file = write(tmp_path / "run.toml", config(**changes))
    status, output = command("run", file, "-o", tmp_path / "out", preexec_fn=cap)
    assert status == 2
    assert message in output
    assert not (tmp_path / "out").exists()


def test_a_key_that_the_kind_ignores_is_pointed_out(cli, tmp_path):
    file = write(tmp_path / "run.toml", config(boundary={"kind": "gms", "relaxation": 5}))
    assert "boundary.relaxation has no effect" in cli("run", file, "-o", tmp_path / "out")[2]
