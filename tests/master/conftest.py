"""Small plants to connect."""

import pytest

from orchestrator import Study

PARTS = """
package Coupled
  model Mass
    parameter Real damping = 0.05;
    input Real f;
    output Real v(start = 1, fixed = true);
  equation
    der(v) = f - damping*v;
  end Mass;
  model Spring
    input Real v;
    output Real f(start = 0, fixed = true);
  equation
    der(f) = -4*v;
  end Spring;
  model Lag
    input Real u;
    output Real y(start = 0, fixed = true);
  equation
    der(y) = u - y;
  end Lag;
  model Pass
    input Real u;
    output Real y = u;
  end Pass;
  model Trip
    input Real a;
    input Real b;
    output Real rate = 1;
    output Real gap = a - b;
    discrete output Integer trips(start = 0, fixed = true);
  equation
    when abs(a - b) > 0.1 then
      trips = pre(trips) + 1;
    end when;
  end Trip;
  model Forced
    input Real u;
    output Real y(start = 0, fixed = true);
  equation
    der(y) = sin(time) - y - 0.2*u;
  end Forced;
  model Follower "A mass on a stiff spring, whose force is a small difference"
    input Real u;
    output Real force = u - x;
    Real x(start = 0, fixed = true);
  equation
    der(x) = 10*force;
  end Follower;
  model Clock
    output Real y = time;
  end Clock;
  model Switch
    output Real y = if time > 1.3 then 1 else 0;
  end Switch;
end Coupled;
"""


@pytest.fixture
def coupled(write):
    """Return a study of plants, each named by its class, a table, or a class and more keys."""
    source = write("Coupled.mo", PARTS)

    def table(plant):
        if isinstance(plant, dict):
            return plant
        kind, more = (plant, {}) if isinstance(plant, str) else plant
        return {"source": source, "model": f"Coupled.{kind}", **more}

    def build(plants, connections, simulation, **more):
        tables = {name: table(plant) for name, plant in plants.items()}
        return Study(
            {"simulation": simulation, "plants": tables, "connections": connections, **more}
        )

    return build
