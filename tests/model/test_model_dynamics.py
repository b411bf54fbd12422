"""A Model as an ordinary differential equation: its loops, its copies, and several joined."""

import pickle

import casadi
import numpy as np
import pytest
from scipy.optimize import brentq

from orchestrator.errors import InputError
from orchestrator.model import dynamics, join
from orchestrator.model.roots import root

z, p = casadi.SX.sym("z"), casadi.SX.sym("p")


@pytest.mark.parametrize(
    ("residual", "at", "answer", "slope"),
    [
        (casadi.exp(z) - p, 1e6, np.log(1e6), 1e-6),
        (casadi.atan(z - p), 1000, 1000, 1),
        (z * casadi.fabs(z) - p, 400, 20, 1 / 40),
        (casadi.sqrt(z) - p, 30, 900, 60),
        (1e-20 * (z**3 - p), 8, 2, 1 / 12),
    ],
    ids=["steep", "flat", "no slope at the guess", "infinite slope at the guess", "tiny"],
)
def test_root_and_its_slope_are_found_far_from_the_guess(residual, at, answer, slope):
    found = root(z, residual, casadi.SX(0))
    slopes = [casadi.jtimes(found, p, casadi.SX(1), reverse) for reverse in (False, True)]
    values = casadi.Function("values", [p], [found, *slopes])(at)
    assert [float(each) for each in values] == pytest.approx([answer, slope, slope], rel=1e-8)


def test_loop_without_a_solution_gives_nan_and_at_the_start_a_refusal(read):
    model = read("input Real u(start = 4); Real x, y(start = 1); equation y^2 = u; der(x) = y;")
    system = dynamics(model, ["u"], ["y"])
    assert float(system.derivatives(0, 0, 1e6)) == pytest.approx(1000)
    assert np.isnan(float(system.derivatives(0, 0, -1)))
    with pytest.raises(InputError, match='no value for "y"'):
        dynamics(model.with_values({"u": -1}), ["u"], ["y"])


def test_relations_and_rounding_stand_inline(read):
    model = read("input Real u; Boolean high = u > 1; Real y = if high then mod(u, 2) else -1;")
    observe = dynamics(model, ["u"], ["y"]).observe
    assert [float(observe(0, [], u)) for u in (0.5, 1.5, 6.25)] == [-1, 1.5, 0.25]


def test_memory_that_an_output_depends_on_is_refused(read):
    model = read("output Boolean on; equation on = time > 2 or pre(on) and time > 1;")
    with pytest.raises(InputError, match=r"discrete events \(on\)"):
        dynamics(model, [], [])


def test_memory_that_nothing_depends_on_is_left_out(read):
    model = read("Real x, seen; equation der(x) = 2; when x > 1 then seen = time; end when;")
    assert float(dynamics(model, [], ["x"]).derivatives(0, 0, [])) == 2


def test_a_switch_that_depends_on_its_own_position_is_solved_for(read):
    model = read("Real s; equation time - 1 = if s < 0 then s else 2*s;")
    observe = dynamics(model, [], ["s"]).observe
    assert [float(observe(t, [], [])) for t in (0, 4)] == pytest.approx([-1, 1.5])


LAG = """
  parameter Real k = 2;
  input Real u(start = 1);
  output Real y = k*u + x;
  Real x;
initial equation
  der(x) = 0;
equation
  der(x) = u - x^3 - x;"""


def test_pickled_model_keeps_its_symbols_tied_together(read):
    model = pickle.loads(pickle.dumps(read(LAG))).with_values({"k": 3, "u": 10})
    system = dynamics(model, ["u"], ["y"])
    assert system.x_start == pytest.approx([2])
    assert float(system.observe(0, 5, 7)) == 26


def test_joined_plants_start_from_each_others_outputs(read):
    lag = read(LAG)
    joined = join({"a": lag.with_values({"u": 2}), "b": lag}, {"b.u": ("a.y", 1.6, 2.0)})
    system = dynamics(joined, ["a.u"], ["b.u", "b.y"])
    assert [each.name for each in joined.inputs] == ["a.u"]
    assert system.x_start == pytest.approx([1, 2])
    assert system.observe(0, [1, 2], 2).full().ravel() == pytest.approx([10, 22])


def test_plants_joined_in_a_ring_solve_their_loop(read):
    curve = read("input Real u; output Real y = cos(u);")
    joined = join({"a": curve, "b": curve}, {"a.u": ("b.y", 1, 0), "b.u": ("a.y", 2, 0)})
    exact = brentq(lambda y: y - np.cos(np.cos(2 * y)), 0.9, 1)
    assert float(dynamics(joined, [], ["a.y"]).observe(0, [], [])) == pytest.approx(exact)


def test_link_to_an_unknown_input_offers_the_nearest(read):
    with pytest.raises(InputError, match=r'Did you mean "a\.u"'):
        join({"a": read(LAG)}, {"a.uu": ("a.y", 1, 0)})
