"""Models that are large, stiff, of high index or full of events, each right to 1e-4."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from orchestrator.model import dynamics

RIGHT = {"rel": 1e-4, "abs": 1e-6}

ELECTRICAL = """
connector Pin Real v; flow Real i; end Pin;
model Resistor Pin p, n; parameter Real R = 1;
equation p.v - n.v = R*p.i; p.i + n.i = 0; end Resistor;
model Capacitor Pin p, n; parameter Real C = 1; Real v(start = 0, fixed = true);
equation v = p.v - n.v; C*der(v) = p.i; p.i + n.i = 0; end Capacitor;
model Potential Pin p; parameter Real v; equation p.v = v; end Potential;
"""

MECHANICAL = """
connector Flange Real phi; flow Real tau; end Flange;
model Inertia Flange a, b; parameter Real J; Real phi, w;
equation a.phi = phi; b.phi = phi; w = der(phi); J*der(w) = a.tau + b.tau; end Inertia;
model Gear Flange a, b; parameter Real ratio;
equation a.phi = ratio*b.phi; 0 = ratio*a.tau + b.tau; end Gear;
model Motor Flange b; equation b.tau = -sin(time); end Motor;
"""


def test_rod_of_200_cells_cools_as_its_matrix_exponential(source, simulate):
    rod = """
      parameter Integer n = 200;
      Real T[n](each start = 1, each fixed = true);
    equation
      der(T[1]) = n^2*(T[2] - 2*T[1]);
      for i in 2:n - 1 loop
        der(T[i]) = n^2*(T[i - 1] - 2*T[i] + T[i + 1]);
      end for;
      der(T[n]) = n^2*(T[n - 1] - T[n]);"""
    names = [f"T[{i}]" for i in range(1, 201)]
    matrix = np.eye(200, k=1) + np.eye(200, k=-1) - 2 * np.eye(200)
    matrix[-1, -1] = -1
    last = simulate(source(rod), names, stop=0.2, step=0.1)[-1]
    exact = expm(0.2 * 200**2 * matrix).sum(axis=1)
    assert [last[name] for name in names] == pytest.approx(exact, **RIGHT)


def test_rc_ladder_of_connectors_charges_as_its_matrix_exponential(source, simulate):
    ladder = """
      parameter Integer n = 8;
      Potential supply(v = 1), ground(v = 0);
      Resistor r[n](each R = 2);
      Capacitor c[n](each C = 0.1);
    equation
      connect(supply.p, r[1].p);
      for i in 1:n loop
        connect(r[i].n, c[i].p);
        connect(c[i].n, ground.p);
      end for;
      for i in 2:n loop
        connect(r[i - 1].n, r[i].p);
      end for;"""
    names = [f"c[{i}].v" for i in range(1, 9)]
    matrix = np.eye(8, k=1) + np.eye(8, k=-1) - 2 * np.eye(8)
    matrix[-1, -1] = -1
    last = simulate(source(ladder, ELECTRICAL), names, stop=3, step=1)[-1]
    exact = 1 - expm(3 * matrix / 0.2).sum(axis=1)
    assert [last[name] for name in names] == pytest.approx(exact, **RIGHT)


def test_long_resistor_ladder_is_solved_without_a_loop_and_without_loss(read):
    ladder = """
      parameter Integer n = 60;
      input Real u;
      Real v[n];
    equation
      3*v[1] = u + v[2];
      for i in 2:n - 1 loop
        3*v[i] = v[i - 1] + v[i + 1];
      end for;
      3*v[n] = v[n - 1];"""
    model = read(ladder)
    found = dynamics(model, ["u"], [f"v[{i}]" for i in range(1, 61)]).observe(0, [], 1).full()
    matrix = 3 * np.eye(60) - np.eye(60, k=1) - np.eye(60, k=-1)
    assert not model.algebraics
    assert found.ravel() == pytest.approx(np.linalg.solve(matrix, np.eye(60)[0]), rel=1e-9, abs=0)


def test_rigidly_geared_inertias_turn_as_one(source, simulate):
    drive = """
      Motor motor;
      Inertia fast(J = 0.5, phi(fixed = true), w(fixed = true)), slow(J = 18);
      Gear gear(ratio = 3);
    equation
      connect(motor.b, fast.a);
      connect(fast.b, gear.a);
      connect(gear.b, slow.a);"""
    result = simulate(source(drive, MECHANICAL), ["slow.phi", "gear.b.tau"], stop=5, step=1)
    time, inertia = result["time"], 0.5 + 18 / 3**2
    assert result["slow.phi"] == pytest.approx((time - np.sin(time)) / inertia / 3, **RIGHT)
    assert result["gear.b.tau"] == pytest.approx(-18 * np.sin(time) / inertia / 3, **RIGHT)


@pytest.mark.parametrize(
    ("starts", "angle", "speed"),
    [
        ("x(start = 1), y, vx, vy", np.pi / 2, 0),
        ("x(start = 0.6, fixed = true), y(start = 1), vx(fixed = true), vy", np.arctan2(3, -4), 0),
        ("x(fixed = true), y(start = -1), vx(start = 7, fixed = true), vy", 0, 7),
    ],
    ids=["from level", "from above", "over the top"],
)
def test_cartesian_pendulum_follows_the_equation_of_its_angle(
    source, simulate, starts, angle, speed
):
    pendulum = f"""
      parameter Real L = 1, g = 9.81;
      Real {starts}, F;
    equation
      der(x) = vx;
      der(y) = vy;
      der(vx) = -F*x/L;
      der(vy) = -F*y/L - g;
      x^2 + y^2 = L^2;"""
    result = simulate(source(pendulum), ["x", "y"], stop=20, step=0.5)
    exact = solve_ivp(
        lambda _, s: [s[1], -9.81 * np.sin(s[0])],
        (0, 20),
        [angle, speed],
        "DOP853",
        result["time"],
        rtol=1e-12,
        atol=1e-12,
    ).y[0]
    assert result["x"] == pytest.approx(np.sin(exact), abs=1e-4)
    assert result["y"] == pytest.approx(-np.cos(exact), abs=1e-4)


def test_robertsons_reactions_reach_1e5_with_no_setting(source, simulate):
    reactions = """
      Real a(start = 1, fixed = true), b(fixed = true), c;
    equation
      der(a) = -0.04*a + 1e4*b*c;
      der(b) = 0.04*a - 1e4*b*c - 3e7*b^2;
      a + b + c = 1;"""

    def rates(_, y):
        first, second = -0.04 * y[0] + 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [first, -first - second, second]

    last = simulate(source(reactions), "abc", stop=1e5, step=2.5e4)[-1]
    exact = solve_ivp(rates, (0, 1e5), [1, 0, 0], "LSODA", rtol=1e-10, atol=1e-16).y[:, -1]
    assert [last[name] for name in "abc"] == pytest.approx(exact, rel=1e-4, abs=0)


def test_thermostat_switches_at_the_edges_of_its_band(source, simulate):
    thermostat = """
      Real T(start = 19, fixed = true);
      Boolean on(start = true, fixed = true);
    equation
      on = T < 19 or pre(on) and T < 21;
      der(T) = (if on then 25 else 10) - T;"""
    result = simulate(source(thermostat), ["T"], stop=10, step=2.5)
    heating, cooling = np.log(6 / 4), np.log(11 / 9)
    phase = result["time"] % (heating + cooling)
    exact = np.where(phase < heating, 25 - 6 * np.exp(-phase), 10 + 11 * np.exp(heating - phase))
    assert result["T"] == pytest.approx(exact, abs=1e-4)


def test_ball_bounces_between_communication_points(source, simulate):
    ball = """
      Real h(start = 1, fixed = true), v(fixed = true);
    equation
      der(h) = v;
      der(v) = -9.81;
      when h < 0 then
        reinit(v, -0.8*pre(v));
      end when;"""

    def height(time):
        speed = np.sqrt(2 * 9.81)
        time += speed / 9.81  # as if thrown up from the ground
        while time > 2 * speed / 9.81:
            time, speed = time - 2 * speed / 9.81, 0.8 * speed
        return speed * time - 9.81 * time**2 / 2

    result = simulate(source(ball), ["h"], stop=3.5, step=0.7)
    assert result["h"] == pytest.approx([height(time) for time in result["time"]], abs=1e-4)
