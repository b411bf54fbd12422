"""Whatever is typed, a parser ends in a result or an InputError."""

from contextlib import suppress

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator import InputError
from orchestrator.distributions import parse_distribution
from orchestrator.runs.loops.formulas import Formula

NUMBERS = st.sampled_from(
    ["0", "1", "-1", "2.5", "1e308", "-1e308", "1e-320", "1e999", "nan", "x", ""]
)
KINDS = st.sampled_from(["uniform", "Normal", "lognormal", "beta", "gamma", "triangular", "x", ""])


@settings(max_examples=200)
@given(st.builds("{}({})".format, KINDS, st.lists(NUMBERS, max_size=4).map(",".join)) | st.text())
def test_distributions(text):
    with suppress(InputError), np.errstate(all="ignore"):
        found = parse_distribution(text)
        assert parse_distribution(str(found)) == found
        assert not np.isnan(found.quantile([0.1, 0.9])).any()


ATOMS = st.sampled_from(
    ["a", "p.y", "p.x[2]", "time", "0", "1", "-2.5", "1e999", "true", '"s"', "end"]
)
FORMS = st.sampled_from(
    [
        *(f"{{0}} {sign} {{1}}" for sign in ("+", "*", "/", "^", ".*", "<", "==", "and", ":", ",")),
        *(f"{name}({{0}})" for name in ("sqrt", "der", "pre", "sum", "ones", "integer", "nothing")),
        *(f"{name}({{0}}, {{1}})" for name in ("max", "mod", "fill", "smooth", "size", "delay")),
        *("({0})", "({0}", "{0}[{1}]", "{{{0}, {1}}}", "[{0}; {1}]", "not {0}", "{0} {1}", "{0};"),
        *("if {0} then {1} else {0}", "sum({0} for i in {1})", "{0} /* {1}", "'{0}"),
    ]
)
EXPRESSIONS = st.recursive(
    ATOMS, lambda inner: st.builds(str.format, FORMS, inner, inner), max_leaves=6
)


@settings(max_examples=200)
@given(EXPRESSIONS | st.text(max_size=20))
def test_expressions(text):
    with suppress(InputError):
        formula = Formula.parse(text)
        assert isinstance(formula.evaluator()([1.0] * len(formula.names)), float)
