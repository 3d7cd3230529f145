import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pch.expression import parse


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


@settings(max_examples=1500)
@given(st.lists(st.sampled_from(PIECES), max_size=14).map("".join) | st.text(max_size=10))
def test_any_text_gives_numbers_or_a_value_error(text):
    try:
        formula = parse(text, ("x",))
    except ValueError as error:
        assert str(error).split()[0] in ("has", "ends", "is", "needs", "applies")
    else:
        assert (formula(x=np.ones(2)) + np.zeros(2)).dtype == float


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
