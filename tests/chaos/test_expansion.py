import numpy as np
import pytest
from casadi import SX, Function, jacobian
from scipy import special

from orchestrator.chaos import expand, limits
from orchestrator.distributions import Normal, Uniform
from orchestrator.errors import InputError
from orchestrator.model import dynamics

VALVE = {"k2": Uniform(2.7, 3.3)}


@pytest.fixture
def static(modelica):
    """Return a model whose output y is a formula in its parameters a, b and n."""

    def model(formula, declarations="parameter Real a = 1, b = 1, n = 2;"):
        return modelica(f"model M {declarations} output Real y = {formula}; end M;")

    return model


def at_start(model, names):
    ode = dynamics(model, [], names)
    return ode.observe(0, ode.x_start, []).elements()


@pytest.mark.parametrize("power", [3, 9, 25])
def test_a_polynomial_is_projected_exactly(static, power):
    """Beyond a few hundred terms, products give way to a Gauss rule that is exact as well."""
    expansion = expand(static(f"(a + b)^{power}*a"), {"a": Uniform(0, 2), "b": Uniform(-1, 1)}, 2)
    nodes, weights = special.roots_legendre(20)
    xi, eta = np.meshgrid(nodes, nodes, indexing="ij")
    y = np.outer(weights, weights) * (1 + xi + eta) ** power * (1 + xi)
    expected = [
        (y * special.eval_legendre(i, xi) * special.eval_legendre(j, eta)).sum()
        * (i + 0.5)
        * (j + 0.5)
        for i, j in expansion.basis.terms
    ]
    assert at_start(expansion.model, expansion.coefficients("y")) == pytest.approx(
        expected, rel=1e-11
    )


def test_a_state_has_no_coefficients_in_what_cannot_reach_it(two_tanks):
    expansion = expand(two_tanks, VALVE | {"k3": Normal(4, 0.1)}, 1)
    states = [each.name for each in expansion.model.states]
    assert states == ["h1_c0", "h1_c1", "h2_c0", "h2_c1", "h2_c2"]
    assert expansion.model.variable("h1_c2").role == "output"
    assert at_start(expansion.model, ["h1_c2", "k3_c0", "k3_c2"]) == [0, 4, 0.1]


def test_no_spread_gives_zero_and_finite_slopes(two_tanks):
    model = expand(two_tanks, {"k2": Normal(3, 0)}, 2).model
    ode = dynamics(model, [], ["h1_std"])
    x = SX.sym("x", 6)
    spread = ode.observe(0, x, [])
    value, slope = Function("spread", [x], [spread, jacobian(spread, x)])(ode.x_start)
    assert value == 0
    assert slope.is_regular()


def test_a_switch_in_time_stays_an_event_and_a_random_one_does_not(modelica, simulate):
    text = """
    model M
      parameter Real a = 0;
      output Real x(start = 0, fixed = true);
    equation
      der(x) = if time > 1 then 0 elseif a > 0 then 1 else -1;
    end M;
    """
    expansion = expand(modelica(text), {"a": Uniform(-1, 1)}, 2)
    assert "time > 1" in expansion.modelica("M").replace("noEvent(time", "")
    assert len(expansion.model.events.relations) == 1
    # sign(xi) has no mean, and a first coefficient of 3/2.
    assert simulate(expansion.model, ["x_c0", "x_c1"], [2])[0] == pytest.approx([0, 1.5], abs=0.07)


def test_a_root_beyond_its_domain_stays_finite_and_warns(static):
    expansion = expand(static("sqrt(a)"), {"a": Normal(1, 0.5)}, 3)
    assert at_start(expansion.model, ["y_mean"]) == pytest.approx([0.96], abs=0.02)
    (warning,) = expansion.warnings
    assert "square root of a is outside its domain" in warning


@pytest.mark.parametrize(
    "formula", ["if a > 0 then log(a) else 0", "sqrt(abs(a))", "a^n", "1/(1 + a^2)"]
)
def test_a_function_that_keeps_to_its_domain_does_not_warn(static, formula):
    assert expand(static(formula), {"a": Normal(0.1, 1)}, 2).warnings == ()


def test_a_whole_exponent_that_is_a_parameter_takes_negative_bases(static):
    model = expand(static("a^n"), {"a": Normal(0, 2)}, 2).model
    assert at_start(model, ["y_mean", "y_std"]) == pytest.approx([4, 4 * np.sqrt(2)])


def test_a_distribution_beyond_a_parameters_range_warns(static):
    model = static("a", "parameter Real a(min = 0) = 1;")
    assert "min or max of a" in expand(model, {"a": Normal(1, 1)}, 2).warnings[0]


@pytest.mark.parametrize(
    ("formula", "message"), [("log(a)", "logarithm of a"), ("b/a", "divisor made of a")]
)
def test_a_mean_that_does_not_exist_is_refused(static, formula, message):
    with pytest.raises(InputError, match=message):
        expand(static(formula), {"a": Normal(1, 0.6)}, 2)


def test_the_taylor_step_takes_all_variables_of_a_function_and_keeps_products_whole(static):
    """Around a = b = 1, exp(a b) is e (1 + da + db) to first order; times a, its mean is exact."""
    uncertain = {"a": Normal(1, 0.5), "b": Normal(1, 0.25)}
    model = expand(static("a*exp(a*b)"), uncertain, 1, taylor=1).model
    expected = np.e * np.array([1.25, 1, 0.25])
    assert at_start(model, ["y_c0", "y_c1", "y_c2"]) == pytest.approx(expected)


def test_a_taylor_point_with_an_infinite_slope_is_refused(static):
    with pytest.raises(InputError, match="no Taylor polynomial at a = 0"):
        expand(static("sqrt(a)"), {"a": Uniform(0, 1)}, 1, taylor=1, taylor_point={"a": 0})


def test_a_parameter_gives_way_to_a_generated_name(static):
    model = expand(
        static("a + y_mean", "parameter Real a = 1, y_mean = 5;"), {"a": Normal(1, 1)}, 1
    ).model
    assert at_start(model, ["y_mean", "y_mean_"]) == [6, 5]


def test_discrete_events_are_refused(modelica):
    text = """
    model Ball
      parameter Real e = 0.8;
      Real h(start = 1, fixed = true), v(start = 0, fixed = true);
    equation
      der(h) = v;
      der(v) = -9.81;
      when h < 0 then reinit(v, -e*pre(v)); end when;
    end Ball;
    """
    with pytest.raises(InputError, match="discrete events"):
        expand(modelica(text), {"e": Uniform(0.7, 0.9)}, 2)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("k22", 'Did you mean "k2"'),
        ("h1", "name h1_start"),
        ("F1", "an input"),
        ("q1", "a variable"),
    ],
)
def test_only_a_parameter_can_be_uncertain(two_tanks, name, message):
    with pytest.raises(InputError, match=message):
        expand(two_tanks, {name: Uniform(1, 2)}, 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": -1}, "the order is -1"),
        ({"order": 10**9}, "too large"),
        ({"order": 1, "taylor": 0}, "Taylor order is 0"),
        ({"order": 1, "taylor_point": {"h1": 1}}, "no Taylor order"),
        ({"order": 1, "taylor": 1, "taylor_point": {"h3": 1}}, "h3"),
    ],
)
def test_senseless_orders_are_refused(two_tanks, options, message):
    with pytest.raises(InputError, match=message):
        expand(two_tanks, VALVE, **options)


def test_too_large_an_expansion_is_refused_with_its_size(two_tanks, monkeypatch):
    uncertain = dict.fromkeys(["k2", "k3", "A1", "A2"], Uniform(1, 2))
    with pytest.raises(InputError, match=r"(?s)10,626 terms.*Lower the order"):
        expand(two_tanks, uncertain, 20)
    monkeypatch.setattr(limits, "MAX_OPERATIONS", 1000)
    with pytest.raises(InputError, match=r"35 terms.*1,000 operations"):
        expand(two_tanks, uncertain, 3)
