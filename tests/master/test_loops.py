"""What the master does for a loop: noise, limits, mismatch, logs and failures."""

import numpy as np
import pytest

from orchestrator import Controller, InputError, RunError, load_study


def returning(move):
    class Scripted(Controller):
        def step(self, sample):
            return move(self, sample)

    return Scripted


def test_every_move_is_clipped_and_counted(pi_study):
    study = load_study(pi_study(), {"loops.level.limits.tanks.F1.max_move": 3})
    result = study.run(returning(lambda self, sample: [100 if sample.time < 2 else 19]))
    assert result.frame["tanks.F1"][:6].tolist() == [15, 18, 20, 20, 19, 19]
    assert result.kpis["level.clipped_moves"] == 4


def test_a_sample_is_the_controllers_to_keep_and_to_change(pi_study):
    kept = []

    def move(self, sample):
        kept.append((sample, sample.y.tolist()))
        sample.setpoint[:] = -1
        return np.array([13 + sample.time / 10])

    study = load_study(pi_study(), {"loops.level.period": 1.5})
    frame = study.run(returning(move)).frame
    assert [sample.time for sample, _ in kept] == [1.5 * k for k in range(14)]
    assert all(sample.y.tolist() == seen for sample, seen in kept)
    assert [sample.u[0] for sample, _ in kept[:3]] == [12, 13, 13.15]
    assert frame["tanks.F1"][:7].tolist() == [13] * 3 + [13.15] * 3 + [13.3]
    assert (frame["level.setpoint.tanks.h2"] == 11).all()


def test_noise_has_one_stream_for_each_signal(pi_study):
    study = load_study(
        pi_study(), {"loops.level.noise.tanks.h2": 0.1, "simulation.stop_time": 2000}
    )

    def noise(changes=(), controller=None):
        frame = study.with_values(dict(changes)).run(controller).frame
        return (frame["level.measured.tanks.h2"] - frame["tanks.h2"]).to_numpy()

    first = noise()
    assert first.std() == pytest.approx(0.1, rel=0.05)
    assert noise(controller=returning(lambda self, sample: [5])) == pytest.approx(first, abs=1e-12)
    assert noise({"loops.level.noise.tanks.h1": 1}) == pytest.approx(first, abs=1e-12)
    assert abs(np.corrcoef(noise({"simulation.seed": 5}), first)[0, 1]) < 0.06


def test_the_plant_alone_gets_actual_values(pi_study):
    changes = {
        "plants.tanks.parameters.k3": 5,
        "plants.tanks.actual.k2": 4,
        "inputs.tanks.F_extra": {"steps": [[0, 1], [1, 0]], "noise": 1e-9},
        "simulation.stop_time": 80,
    }
    study = load_study(pi_study(), changes)
    final = study.run(returning(lambda self, sample: [12])).frame.iloc[-1]
    assert [final["tanks.h1"], final["tanks.h2"]] == pytest.approx([9, 5.76], abs=1e-5)
    model = study.task().model
    starts = [model.variable(f"tanks.{name}").start for name in ("k2", "k3", "F_extra")]
    assert starts == [3, 5, 1]


def test_a_measured_input_is_seen_at_its_own_instant(pi_study):
    changes = {
        "loops.level.measure": ["tanks.h2", "tanks.F_extra"],
        "inputs.tanks.F_extra": {"steps": [[1, 2]]},
    }
    study = load_study(pi_study(), changes)
    frame = study.run(returning(lambda self, sample: [12 - sample.y[1]])).frame
    assert study.task().disturbances == ("tanks.F_extra",)
    assert frame["tanks.F1"][:3].tolist() == [12, 12, 10]
    assert frame["tanks.h1"].to_numpy() == pytest.approx(16)


def test_logs_flags_warnings_and_files(pi_study):
    def move(self, sample):
        if sample.time >= 1:
            self.log({"twice": 2 * sample.time})
            self.warn("careful")
        if sample.time in (1.5, 2):
            self.flag_failure("no luck")
            self.attach("plan.txt", "text")
        return [12.0]

    result = load_study(pi_study()).run(returning(move))
    np.testing.assert_equal(result.frame["level.twice"][:4].to_numpy(), [np.nan, np.nan, 2, 3])
    assert result.frame["level.failed"][:7].tolist() == [0, 0, 0, 1, 1, 0, 0]
    assert result.kpis["level.failed_solves"] == 2
    assert result.record.warnings == (
        "level: careful",
        "level: a solve failed, first at t = 1.5: no luck",
    )
    assert result.record.attachments == {"plan.txt": "text"}


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        (lambda: 1 / 0, "ZeroDivisionError"),
        (lambda: [float("nan")], "NaN for tanks.F1"),
        (lambda: [float("inf")], "inf for tanks.F1"),
        (lambda: [1.0, 2.0], "length 1"),
        (lambda: None, "None"),
        (lambda: ["3"], "'3'"),
        (lambda: exit(0), "SystemExit"),
    ],
)
def test_a_failing_controller_keeps_the_rows_so_far(pi_study, bad, words):
    controller = returning(lambda self, sample: [12] if sample.time < 3 else bad())
    with pytest.raises(RunError, match=f't = 3, controller "Scripted".*{words}') as failure:
        load_study(pi_study()).run(controller)
    assert failure.value.result.status == "failed"
    assert failure.value.result.frame["time"].tolist() == [0, 0.5, 1, 1.5, 2, 2.5]


def test_stepping_by_hand_gives_the_same_rows(pi_study):
    study = load_study(pi_study(), {"loops.level.noise.tanks.h2": 0.1, "loops.level.period": 1})

    def law(sample):
        return [12 + 9 * (sample.setpoint[1] - sample.y[1])]

    with study.start() as simulation:
        while not simulation.done:
            if simulation.time == 5:
                early, level = simulation.result(), simulation["tanks.h1"]
            simulation.step(law(simulation.sample()))
    frame = study.run(returning(lambda self, sample: law(sample))).frame
    assert simulation.result().frame.equals(frame)
    assert (simulation.result().status, early.status) == ("ok", "failed")
    assert early.frame.equals(frame[:10])
    assert level == frame["tanks.h1"][10]
    with pytest.raises(InputError, match="has ended"):
        simulation.step([1])


@pytest.mark.parametrize("fails", [False, True])
def test_files_and_warnings_are_kept_from_any_moment_of_a_run(pi_study, fails):
    class Diary(Controller):
        def step(self, sample):
            if sample.time == 1:
                self.attach("middle.txt", "halfway")
            return None if fails and sample.time == 2 else [12]

        def close(self):
            self.attach("end.txt", "done")
            self.warn("goodbye")

    study = load_study(pi_study(), {"controllers.pi": {"type": Diary}})
    record = study.compare()["pi"].record
    assert record.attachments == {"middle.txt": "halfway", "end.txt": "done"}
    assert record.warnings == ("level: goodbye",)


def test_the_failure_flag_cannot_be_logged_over(pi_study):
    with pytest.raises(RunError, match="flag_failure"):
        load_study(pi_study()).run(returning(lambda self, sample: self.log({"failed": 3}) or [1]))
