import numpy as np
import pytest
from scipy import special, stats

from orchestrator.chaos import Basis
from orchestrator.chaos.polynomials import represent
from orchestrator.distributions import parse_distribution
from orchestrator.errors import InputError

# The text, SciPy's distribution, its classical polynomials, and the variable that they are in.
CASES = [
    ("uniform(2.7, 3.3)", stats.uniform(2.7, 0.6), special.eval_legendre, lambda x: (x - 3) / 0.3),
    ("normal(-2, 0.5)", stats.norm(-2, 0.5), special.eval_hermitenorm, lambda x: (x + 2) / 0.5),
    (
        "beta(2, 5, 1, 3)",
        stats.beta(2, 5, 1, 2),
        lambda n, x: special.eval_jacobi(n, 4, 1, x),
        lambda x: x - 2,
    ),
    (
        "beta(0.5, 0.5, 0, 2)",
        stats.beta(0.5, 0.5, 0, 2),
        lambda n, x: special.eval_jacobi(n, -0.5, -0.5, x),
        lambda x: x - 1,
    ),
    (
        "gamma(400, 0.01)",
        stats.gamma(400, scale=0.01),
        lambda n, x: special.eval_genlaguerre(n, 399, x),
        lambda x: x / 0.01,
    ),
    (
        "lognormal(1, 0.2)",
        stats.lognorm(0.2, scale=np.e),
        special.eval_hermitenorm,
        lambda x: (np.log(x) - 1) / 0.2,
    ),
]
each_kind = pytest.mark.parametrize(
    ("text", "reference", "polynomial", "germ"), CASES, ids=[case[0] for case in CASES]
)
SHARES = [0.01, 0.3, 0.5, 0.95]


@each_kind
def test_moments_and_quantiles_are_scipys(text, reference, polynomial, germ):
    distribution = parse_distribution(text)
    assert str(distribution) == text
    assert (distribution.mean, distribution.std) == pytest.approx(
        (reference.mean(), reference.std())
    )
    assert distribution.quantile(SHARES) == pytest.approx(reference.ppf(SHARES))


@each_kind
def test_a_parameter_is_its_series_in_the_classical_polynomials(text, reference, polynomial, germ):
    family, coefficients = represent(parse_distribution(text), 10)
    draws = reference.ppf(SHARES)
    values = family.values(10, germ(draws))
    assert values[:5] == pytest.approx(np.array([polynomial(n, germ(draws)) for n in range(5)]))
    assert coefficients @ values[: len(coefficients)] == pytest.approx(draws)


@each_kind
def test_gauss_rules_and_products_agree_with_integration(text, reference, polynomial, germ):
    family, _ = represent(parse_distribution(text), 1)

    def mean(*degrees):
        low, high = reference.ppf([0, 1]) if "beta" in text else reference.ppf([1e-16, 1 - 1e-16])
        return reference.expect(
            lambda x: np.prod([polynomial(n, germ(x)) for n in degrees]), lb=low, ub=high
        )

    nodes, weights = family.gauss(3)
    assert weights @ polynomial(2, nodes) ** 2 == pytest.approx(mean(2, 2))
    assert family.norm(2) == pytest.approx(mean(2, 2))
    expected = mean(1, 2, 2) / mean(2, 2)
    assert Basis((family,), 2).tensor(1, 2, 2) == pytest.approx(expected, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("3", "not a distribution"),
        ("unifrom(1, 2)", 'Did you mean "uniform"'),
        ("uniform(1)", r"needs 2 numbers"),
        ("uniform(1, two)", r"needs 2 numbers"),
        ("uniform(3.3, 2.7)", "low must not be above high"),
        ("normal(3, -1)", "must not be negative"),
        ("normal(nan, 1)", "must be finite"),
        ("beta(0, 1, 0, 1)", "above 0"),
        ("gamma(2, 0)", "above 0"),
        ("lognormal(800, 1)", "too large"),
        ("normal(1, " + "1" * 600 + ")", "not a distribution"),
    ],
)
def test_a_senseless_distribution_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_distribution(text)
