import math

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpuhydro.core.power import any_power
from gpuhydro.files.formula import Formula, FormulaError

EXPRESSIONS = st.recursive(
    st.sampled_from(["D", "E", "2", "0.75"]),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            [
                "({} + {})",
                "({} - {})",
                "{} * {}",
                "{} / (1 + D)",
                "(-{})",
                "({})**2",
                "E**1.53 * {}",
                "D**-0.5 * {}",
                "2**min({}, 3)",
                "max({}, {}, 1)",
                "sqrt(E) * {}",
                "log(E) + {}",
                "exp(min({}, 1))",
                "({} if 0.3 < D <= E else {})",
                "(E > 2) * {}",
            ]
        ),
        inner,
        inner,
    ),
    max_leaves=6,
)


@given(text=EXPRESSIONS, D=st.sampled_from([0.2, 0.9]), E=st.sampled_from([0.5, 4.0]))
def test_a_formula_means_what_python_means(text, D, E):
    expected = eval(text, {"exp": math.exp, "log": math.log, "sqrt": math.sqrt, "D": D, "E": E})
    formula = Formula(text.replace(" if", "  # a comment\n if"), ["D", "E"])
    assert formula({"D": np.array([D]), "E": np.array([E])})[0] == pytest.approx(expected)
    assert formula({"D": jnp.array([D]), "E": jnp.array([E])}, any_power)[0] == pytest.approx(
        expected, rel=1e-4, abs=1e-4
    )


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rounding_does_not_tip_a_comparison(dtype):
    near = np.array([np.nextafter(dtype(3), dtype(4)), 3.001], dtype)
    assert Formula("1 if D > 3 else 0", ["D"])({"D": near}).tolist() == [0, 1]


@pytest.mark.parametrize(
    "text",
    [
        "",
        "2D",
        "D^2",
        "D.real",
        "D[0]",
        "abs(D)",
        "exp",
        "exp(D, 1)",
        "min(D)",
        "max(*D)",
        "exp(x=D)",
        "'a'",
        "True",
        "1j",
        "1e999",
        "lambda: 1",
        "[D for D in D]",
        "(D := 1)",
        "D; 1",
        "D in D",
        "D\0",
        "9" * 400,
        "-" * 60 + "D",
        "-" * 1900 + "D",
        "(" * 51 + "D" + ")" * 51,
        "D" + " " * 2000,
    ],
    ids=lambda text: repr(text[:12]),
)
def test_anything_else_is_refused(text):
    with pytest.raises(FormulaError):
        Formula(text, ["D"])
