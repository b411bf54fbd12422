"""Plants made of the Modelica Standard Library's components. MODELICAPATH must lead to it."""

import numpy as np
import pytest

from orchestrator.errors import InputError
from orchestrator.model import dynamics
from orchestrator.sources import Source


@pytest.fixture(autouse=True)
def _standard_library():
    try:
        Source(model="Modelica.Thermal.HeatTransfer").class_name()
    except InputError:
        pytest.skip("MODELICAPATH has no Modelica Standard Library")


def test_room_of_heat_transfer_components_is_its_two_state_model(read):
    room = read("""
      import Modelica.Thermal.HeatTransfer.*;
      Modelica.Blocks.Interfaces.RealInput power(start = 100);
      Modelica.Blocks.Interfaces.RealOutput celsius;
      Components.HeatCapacitor air(C = 1000, T(start = 290, fixed = true));
      Components.HeatCapacitor wall(C = 4000, T(start = 280, fixed = true));
      Components.ThermalConductor inside(G = 20);
      Components.ThermalResistor outside(R = 0.2);
      Sources.FixedTemperature weather(T = 270);
      Sources.PrescribedHeatFlow heater;
      Celsius.TemperatureSensor sensor;
    equation
      connect(power, heater.Q_flow);
      connect(heater.port, air.port);
      connect(air.port, inside.port_a);
      connect(inside.port_b, wall.port);
      connect(wall.port, outside.port_a);
      connect(outside.port_b, weather.port);
      connect(air.port, sensor.port);
      connect(sensor.T, celsius);""")
    system = dynamics(room, ["power", "inside.G"], ["celsius"])
    assert not room.algebraics
    assert [each.name for each in system.states] == ["air.T", "wall.T"]
    rates = system.derivatives(0, system.x_start, [100, 30]).full().ravel()
    assert rates == pytest.approx([(100 - 300) / 1000, (300 - 50) / 4000])
    assert float(system.observe(0, system.x_start, system.u_start)) == pytest.approx(16.85)


def test_tables_interpolate_and_extrapolate_as_documented(source, simulate):
    body = """
      import Modelica.Blocks.Types.*;
      parameter Real points[:, 2] = [0, 1; 1, 3; 2, 2];
      Modelica.Blocks.Tables.CombiTable1Ds line(table = points, u = time - 1);
      Modelica.Blocks.Sources.CombiTimeTable held(
        table = points, extrapolation = Extrapolation.HoldLastPoint, startTime = 0.5, offset = {7});
      Modelica.Blocks.Sources.CombiTimeTable stairs(
        table = points, smoothness = Smoothness.ConstantSegments,
        extrapolation = Extrapolation.Periodic);"""
    result = simulate(source(body), ["line.y[1]", "held.y[1]", "stairs.y[1]"], stop=4.9, step=0.35)
    time, points = result["time"], ([0, 1, 2], [1, 3, 2])
    extended = np.interp(time - 1, [-1, 1, 4], [-1, 3, 0])
    assert result["line.y[1]"] == pytest.approx(extended)
    assert result["held.y[1]"] == pytest.approx(7 + (time > 0.5) * np.interp(time - 0.5, *points))
    assert result["stairs.y[1]"] == pytest.approx(np.where(time % 2 < 1, 1, 3))
