"""`Simulation.save` and `restore`."""

import numpy as np
import pytest

from orchestrator import Controller, InputError, RunError
from tests.fmi import specimens
from tests.fmi.specimens import an_input, an_output


@pytest.fixture
def study(coupled):
    """Two loops with noise and dead time on connected plants. The first is for the test to move."""

    def build(controller, simulation=(), plant=()):
        plants = {"a": ("Lag", dict(plant)), "b": "Lag", "c": "Lag"}
        mine = {
            "measure": ["b.y"],
            "actuate": ["a.u"],
            "noise": {"b.y": 0.1},
            "delay": {"a.u": 0.7},
        }
        other = {"measure": ["c.y"], "actuate": ["c.u"], "noise": {"c.y": 0.1}, "period": 1}
        other["setpoints"] = {"c.y": {"value": 1, "noise": 0.1}}
        return coupled(
            plants,
            {"b.u": ["a.y", "c.y"]},
            {"stop_time": 6, "step": 0.5, **dict(simulation)},
            loops={"mine": mine, "other": other},
            controllers={"it": {"loop": "other", **controller}},
        )

    return build


def finish(simulation, gain):
    while not simulation.done:
        simulation.step([gain * (1 - simulation.sample().y[0])])
    return simulation.result()


PID = {"type": "pid", "kp": 1, "ti": 2}


@pytest.mark.parametrize(
    "options",
    [
        {"controller": PID},
        {"controller": {"type": "nmpc", "horizon": 5}},
        {"controller": PID, "simulation": {"coupling_tolerance": 1e-2}},
        {"controller": PID, "plant": {"interface": "model-exchange"}},
    ],
    ids=["pid", "nmpc", "subdivided", "model-exchange"],
)
def test_a_restored_run_repeats_bit_for_bit(study, options):
    with study(**options).start("mine") as simulation:
        for _ in range(4):
            simulation.step([1])
        saved, sample = simulation.save(), simulation.sample()
        first = finish(simulation, 2)
        simulation.restore(saved)
        assert (simulation.time, simulation.sample().y) == (2, sample.y)
        assert len(simulation.result().frame) == 4
        simulation.step([-5])
        branch = simulation.save()
        other = finish(simulation, 3)
        simulation.restore(saved)
        again = finish(simulation, 2)
        assert again.frame.equals(first.frame)
        assert again.record.warnings == first.record.warnings
        assert [loop.samples for loop in again.record.loops] == [12, 6]
        simulation.restore(branch)
        assert finish(simulation, 3).frame.equals(other.frame)
        assert not other.frame.equals(first.frame)
    with pytest.raises(InputError, match="closed"):
        simulation.restore(saved)


def test_saving_does_not_disturb_a_run(study):
    with study(PID).start("mine") as saving, study(PID).start("mine") as plain:
        saved = saving.save()
        assert finish(saving, 2).frame.equals(finish(plain, 2).frame)
        with pytest.raises(InputError, match="no snapshot of this"):
            plain.restore(saved)


def test_a_controller_that_does_not_repeat_itself_is_refused(study):
    class Dice(Controller):
        def step(self, sample):
            return [np.random.default_rng().random()]

    with study({"type": Dice}).start("mine") as simulation:
        simulation.step([0])
        with pytest.raises(RunError, match=r'loop "other".*moved differently at t = 0'):
            simulation.restore(simulation.save())


@pytest.mark.parametrize("claim", ["false", "true"])
def test_an_fmu_that_cannot_restore_a_state_is_named_and_the_run_goes_on(coupled, tmp_path, claim):
    fmu = specimens.build(
        tmp_path / "it.fmu",
        [an_input("u"), an_output("y")],
        step="static double unsaved; y = unsaved += u",
        flags={"canGetAndSetFMUstate": claim},
    )
    loops = {"l": {"measure": ["rig.y"], "actuate": ["rig.u"]}}
    plants = {"a": "Lag", "rig": {"source": fmu}}
    with coupled(plants, {}, {"stop_time": 2, "step": 1}, loops=loops).start() as simulation:
        with pytest.raises(InputError, match=r'of plant "rig" \(Specimen\) cannot'):
            simulation.save()
        simulation.step([3])
        assert simulation["rig.y"] == 3


def test_a_run_that_has_failed_or_been_ended_can_be_restored(coupled, tmp_path):
    code = 'if (u < 0) FAIL("negative"); y += u; m->stop = y > 5'
    flags = {"canGetAndSetFMUState": "true"}
    variables = [an_input("u"), an_output("y", depends=())]
    fmu = specimens.build(tmp_path / "it.fmu", variables, version=3, step=code, flags=flags)
    loops = {"l": {"measure": ["rig.y"], "actuate": ["rig.u"]}}
    study = coupled(
        {"rig": {"source": fmu}, "a": "Lag"}, {}, {"stop_time": 3, "step": 1}, loops=loops
    )
    with study.start() as simulation:
        saved = simulation.save()
        with pytest.raises(RunError, match="negative"):
            simulation.step([-1])
        simulation.restore(saved)
        simulation.step([9])
        assert simulation.done
        simulation.restore(saved)
        for move in (1, 2, 1):
            simulation.step([move])
        result = simulation.result()
    assert result.frame["rig.y"].tolist() == [0, 1, 3, 4]
    assert (result.record.cause, result.record.warnings) == ("", ())
