import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pch.problem.formulas.expression import ParameterValue, parse


@pytest.mark.parametrize(
    ("text", "value"),
    {
        "1/50": 0.02,
        "2*pi": 2 * math.pi,
        "2*π": 2 * math.pi,
        "-x^2": -9,
        "2^3^2": 512,
        "2**-1": 0.5,
        "1.0D-3": 0.001,
        "8/2/2 - 1 - 1": 0,
        "x² − 2×x": 3,
        "10⁻²": 0.01,
        "max(x, 4) + ln(e)": 5,
        "(x < 3) + 2*(x <= 3) + 4*(x > 3) + 8*(x >= 3) + 16*(x == 3) + 32*(x != 3)": 26,
        "-(x > 1)": -1,
        "1 + 1 < x - 0.5": 1,
        "1 < x < 2": 0,
        "4 > x ≥ 3 > 2": 1,
        "x < 1 or x > 2 and not x == 5": 1,
        "(x > 1) & (x < 2) | 0": 0,
        "x and 0.5": 1,
        "where(x > 5, log(-x), 7)": 7,
        "where(x, 1, 2) + where(0, log(-1), x)": 4,
        "heaviside(x - 3) + 2*heaviside(x) + heaviside(-x)": 2.5,
        "log10(1000) + erf(x/6)": 3 + math.erf(0.5),
        "hypot(x, 4, 12)": 13,
        "atan2(x, -3)": 0.75 * math.pi,
        "min(5, 4, x, 6) + max(1, 2, x, 9)": 12,
        "+".join(["x"] * 5000): 15000,
    }.items(),
    ids=lambda value: str(value)[:20],
)
def test_values(text, value):
    assert parse(text, ("x",))(x=np.float64(3)) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "cause"),
    {
        "__import__('os').system('id')": "unknown name",
        "x.real": "unexpected '.'",
        "[x]": r"unexpected '\['",
        "x # 2": "unexpected '#'",
        "Cos(x)": "Did you mean cos",
        "phi^2": "in .parameters",
        "t": "may depend on x only",
        "0.1*random()": "initial.noise",
        "x = 1": "Compare with ==",
        "1 if x else 2": "where.condition",
        "np.cos(x)": "without a prefix",
        "where(x, 1)": "3 arguments",
        "where(1, log(-1), x)": "no finite number",
        "0<(" * 40 + "x" + ")<1" * 40: "nested too deeply",
        "2x": "no operator",
        "0,5": "decimals with a point",
        "sin(x": "ends where",
        "": "ends too early",
        "9**9**9": "no finite number",
        "1/0": "no finite number",
        "1e999": "too large",
        "(" * 60 + "x" + ")" * 60: "nested",
        "-" * 5000 + "x": "nested",
        "x+" * 20_000: "limit",
    }.items(),
    ids=lambda value: value[:20],
)
def test_refusals(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse(text, ("x",))


PIECES = [*"x+-*/^(),. 0123e'_[π²\n", "**", "sin", "max", "pi", "1e308", "d"]
PIECES += ["<", "==", "where(", " and ", " not ", "|"]


@settings(max_examples=1500)
@given(st.lists(st.sampled_from(PIECES), max_size=14).map("".join) | st.text(max_size=10))
def test_any_text_gives_numbers_or_a_value_error(text):
    try:
        formula = parse(text, ("x",))
    except ValueError as error:
        assert str(error).split()[0] in ("has", "ends", "is", "needs", "applies")
    else:
        assert (formula(x=np.ones(2)) + np.zeros(2)).dtype == float


def test_numbers_from_parameters_stay_named_and_the_program_keeps_its_shape():
    text = "where(a > 0, log(a), u)*u^(a + 1) + 2*3"
    one, other = (parse(text, ("u", "x"), (("a", a),)) for a in (1.0, -1.0))
    assert [type(item) for item in one.program] == [type(item) for item in other.program]
    assert [item for item in one.program if type(item) is float] == [6]
    assert [item for item in one.program if type(item) is ParameterValue] == [1, 0, 2]
    assert one.variables == {"u"}
    assert other(u=np.float64(2)) == 8


@pytest.mark.parametrize("word", ["c", "phi", "Phi", "psi"])
def test_other_codes_words_for_u(word):
    with pytest.raises(ValueError, match=r"Did you mean u\?"):
        parse(f"{word}^2", ("u",))


def combine(parts):
    def binary(a, sign, b):
        return f"({a[0]}){sign}({b[0]})", {"+": a[1] + b[1], "-": a[1] - b[1], "*": a[1] * b[1]}[
            sign
        ]

    return st.builds(binary, parts, st.sampled_from("+-*"), parts) | parts.map(
        lambda a: (f"cos({a[0]})", float(np.cos(a[1])))
    )


@given(
    st.recursive(
        st.floats(-9, 9).map(lambda v: (repr(v), v)) | st.just(("x", 0.7)), combine, max_leaves=12
    )
)
def test_random_trees_evaluate_as_built(tree):
    assert parse(tree[0], ("x",))(x=np.float64(0.7)) == tree[1]
