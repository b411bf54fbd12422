"""Several plants: feedthrough, algebraic loops, units, and steps of their own."""

from itertools import permutations

import numpy as np
import pytest

from orchestrator import Controller, InputError, RunError, Study

PARTS = """
package Parts
  model Gain
    parameter Real k = 1;
    parameter Real offset = 0;
    input Real u;
    output Real y = k*u + offset;
  end Gain;
  model Integrator
    input Real u;
    output Real y(start = 0, fixed = true);
  equation
    der(y) = u;
  end Integrator;
  model Root
    input Real b(start = 1);
    output Real a(start = 1);
  equation
    3*a^2 + b = 14;
  end Root;
  model Line
    input Real a(start = 1);
    output Real b(start = 1);
  equation
    a - 2*b = -2;
  end Line;
  model Units
    input Real length(unit = "m");
    input Real heat(unit = "K");
    output Real height(unit = "cm") = 250;
    output Real warmth(unit = "degC") = 20;
  end Units;
  model Inverse
    input Real u;
    output Real y = 1/u;
  end Inverse;
  model Orifice
    input Real u(start = 4);
    output Real y = sqrt(u);
  end Orifice;
  model Switch
    input Boolean on;
    output Boolean high = time > 0.75;
    output Real y = if on then 5 else 0;
  end Switch;
end Parts;
"""


@pytest.fixture
def system(write):
    source = write("Parts.mo", PARTS)

    def build(plants, connections, simulation=(), **more):
        tables = {
            name: {"source": source, "model": f"Parts.{kind}", **dict(*extra)}
            for name, (kind, *extra) in plants.items()
        }
        simulation = {"stop_time": 2, "step": 0.5, **dict(simulation)}
        return Study(
            {"simulation": simulation, "plants": tables, "connections": connections, **more}
        )

    return build


def gain(k, offset=0):
    return "Gain", {"parameters": {"k": k, "offset": offset}}


@pytest.mark.parametrize("coupling", ["gauss-seidel", "jacobi"])
def test_a_chain_of_gains_settles_in_one_row_in_any_order(system, coupling):
    gains = {"c": gain(2), "b": gain(3), "a": gain(5)}
    for order in permutations(gains):
        study = system(
            {name: gains[name] for name in order},
            {"a.u": "b.y", "b.u": "c.y"},
            {"coupling": coupling},
            inputs={"c.u": {"steps": [[0, 0], [1, 1]]}},
        )
        assert study.run().frame["a.y"].tolist() == [0, 0, 30, 30, 30]


def test_a_move_passes_through_a_chain_in_its_own_row(system):
    class Clock(Controller):
        def step(self, sample):
            return [sample.time + 1]

    loops = {"l": {"measure": ["b.y"], "actuate": ["a.u"]}}
    frame = system({"b": gain(3), "a": gain(2)}, {"b.u": "a.y"}, loops=loops).run(Clock).frame
    assert frame["b.y"].tolist() == [6, 9, 12, 15, 15]
    assert frame["l.measured.b.y"].tolist() == [0, 6, 9, 12, 15]


@pytest.mark.parametrize(("coupling", "total"), [("jacobi", 1.5), ("gauss-seidel", 2.5)])
def test_gauss_seidel_steps_with_the_new_outputs_of_earlier_plants(system, coupling, total):
    plants = {"a": ("Integrator",), "z": ("Integrator",)}
    study = system(plants, {"a.u": "z.y"}, {"coupling": coupling}, inputs={"z.u": 1})
    assert study.run().frame["a.y"].iloc[-1] == pytest.approx(total)


def test_a_nonlinear_loop_settles(system):
    frame = system({"p": ("Root",), "q": ("Line",)}, {"p.b": "q.b", "q.a": "p.a"}).run().frame
    assert frame[["p.a", "q.b"]].to_numpy() == pytest.approx(2, abs=1e-9)


@pytest.mark.parametrize("size", [1e-8, 1, 1e8])
def test_a_loop_that_substitution_would_blow_up_is_solved_at_every_step(system, size):
    plants = {"a": gain(5, size), "b": gain(1)}
    frame = system(plants, {"a.u": "b.y", "b.u": "a.y"}).run().frame
    assert frame["a.y"].to_numpy() == pytest.approx(-size / 4, rel=1e-9, abs=0)


def test_a_loop_with_no_solution_names_its_signals(system):
    with pytest.raises(RunError, match=r"t = 0.*algebraic loop a\.u = b\.y, b\.u = a\.y"):
        system({"a": gain(1, 1), "b": gain(1)}, {"a.u": "b.y", "b.u": "a.y"}).run()


def test_units_are_converted_or_refused(system):
    plants = {"a": ("Units",), "b": ("Units",)}
    row = system(plants, {"b.length": "a.height", "b.heat": "a.warmth"}).run().frame.iloc[0]
    assert [row["b.length"], row["b.heat"]] == pytest.approx([2.5, 293.15])
    with pytest.raises(InputError, match=r'connections\.b\.heat.*"cm".*"K"'):
        system(plants, {"b.heat": "a.height"}).run()


def test_booleans_are_connected_and_never_rounded(system):
    plants = {"s": ("Switch",), "g": gain(1)}
    assert system(plants, {"s.on": "s.high"}).run().frame["s.y"].tolist() == [0, 0, 5, 5, 5]
    with pytest.raises(InputError, match="is Real"):
        system(plants, {"s.on": "g.y"}).run()
    with pytest.raises(InputError, match="whole numbers"):
        system(plants, {}, inputs={"s.on": 0.5}).run()


def test_a_slow_plant_holds_its_inputs_and_outputs_between_its_own_steps(system):
    plants = {"slow": ("Integrator", {"step": 1}), "fast": ("Integrator", {"step": 0.1})}
    inputs = {name: {"ramps": [[0, 0], [10, 10]]} for name in ("slow.u", "fast.u")}
    frame = system(plants, {}, {"stop_time": 2.7}, inputs=inputs).run().frame
    assert frame["slow.u"].tolist() == [0, 0, 1, 1, 2, 2, 2]
    assert frame["slow.y"].to_numpy() == pytest.approx([0, 0, 0, 0, 1, 1, 2.4])
    assert frame["fast.y"].to_numpy() == pytest.approx([0, 0, 0.25, 0.75, 1.5, 2.5, 3])


def test_loops_run_at_their_own_periods(system):
    class Clock(Controller):
        def step(self, sample):
            return [sample.time]

    loops = {
        name: {"measure": [f"{name}.y"], "actuate": [f"{name}.u"], "period": period}
        for name, period in (("a", 1), ("b", 1.5))
    }
    study = system({"a": gain(1), "b": gain(1)}, {}, {"stop_time": 3.5}, loops=loops)
    frame = study.run({"a": Clock, "b": Clock}).frame
    assert frame["a.y"].tolist() == [0, 0, 1, 1, 2, 2, 3, 3]
    assert frame["b.y"].tolist() == [0, 0, 0, 1.5, 1.5, 1.5, 3, 3]


def test_a_controllers_model_spans_the_connected_plants(system):
    loops = {"l": {"measure": ["i.y"], "actuate": ["g.u"]}}
    plants = {"g": gain(4), "i": ("Integrator",), "apart": ("Integrator",)}
    linear = system(plants, {"i.u": "g.y"}, loops=loops).task().linear
    assert list(linear.states) == ["i.y"]
    assert np.ravel([linear.a, linear.b, linear.c]).tolist() == [0, 4, 1]


@pytest.mark.parametrize("coupling", ["gauss-seidel", "jacobi"])
def test_slow_plants_in_a_chain_never_show_their_future(system, coupling):
    plants = {name: ("Integrator", {"step": 1}) for name in ("clock", "next")}
    wires = {"next.u": "clock.y", "fast.u": "clock.y"}
    study = system(plants | {"fast": gain(1)}, wires, {"coupling": coupling}, inputs={"clock.u": 1})
    frame = study.run().frame
    for column in ("clock.y", "next.u", "fast.y"):
        assert frame[column].to_numpy() == pytest.approx([0, 0, 1, 1, 2])


def test_a_fast_loop_may_measure_a_slow_plant(system):
    result = system(
        {"slow": ("Integrator", {"step": 1}), "fast": gain(1)},
        {},
        inputs={"slow.u": 1},
        loops={"l": {"measure": ["slow.y"], "actuate": ["fast.u"], "setpoints": {"slow.y": 0}}},
        controllers={"p": {"type": "pid", "kp": -1}},
    ).run()
    assert result.frame["fast.u"].to_numpy() == pytest.approx([0, 0, 1, 1, 1])
    assert "older value" in result.record.warnings[0]


def test_an_output_need_be_finite_only_once_connections_have_settled(system):
    def chain(offset):
        plants = {"c": gain(1), "b": ("Inverse",), "a": gain(1, offset)}
        wires = {"c.u": "b.y", "b.u": "a.y"}
        return system(plants, wires, inputs={"a.u": {"steps": [[1, 2]]}}).run().frame

    assert chain(2)["c.y"].tolist() == [0.5, 0.5, 0.25, 0.25, 0.25]
    with pytest.raises(RunError, match=r't = 0, plant "b".*b\.y is inf'):
        chain(0)


def test_a_loop_is_solved_though_a_trial_leaves_its_domain(system):
    study = system({"p": ("Orifice",), "g": gain(-10, 1)}, {"g.u": "p.y", "p.u": "g.y"})
    assert study.run().frame["p.y"].to_numpy() == pytest.approx(26**0.5 - 5)


def test_a_temperature_difference_crosses_a_connection_with_no_offset(write):
    mark = "annotation(absoluteValue = false)"
    rise = write("Rise.mo", f'model Rise output Real dT(unit = "K") = 10 {mark}; end Rise;')
    ports = f'input Real dT(unit = "degC") {mark}; output Real y = dT;'
    gauge = write("Gauge.mo", f"model Gauge {ports} end Gauge;")
    study = {
        "simulation": {"stop_time": 1, "step": 1},
        "plants": {"a": {"source": rise}, "b": {"source": gauge}},
        "connections": {"b.dT": "a.dT"},
    }
    assert Study(study).run().frame["b.y"].tolist() == [10, 10]
