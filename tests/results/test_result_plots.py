"""What the plots and the report show."""

import base64
from html.parser import HTMLParser

import numpy as np
import pytest

from orchestrator.results import Limit, kpi_table, save_comparison
from orchestrator.results.figures import COLOURS, GREY
from orchestrator.results.plots import plot_runs


def panels(result):
    return {axes.get_ylabel().replace("\n", " "): axes for axes in result.plot().axes}


def legend(result):
    return [text.get_text().strip() for text in result.plot().legends[0].get_texts()]


def test_outputs_have_setpoints_and_limits_and_inputs_are_steps(small):
    drawn = panels(small(limits={"p.y": Limit(max=1.5)}))
    assert list(drawn) == ["p.y [m]", "p.u [m3/s]"]
    assert [list(line.get_ydata()) for line in drawn["p.y [m]"].lines] == [
        [0, 1, 1],
        [1, 1, 1],
        [1.5, 1.5],
    ]
    assert drawn["p.u [m3/s]"].lines[0].get_drawstyle() == "steps-post"


def test_a_distant_limit_does_not_flatten_the_curve(small):
    axes = panels(small(limits={"p.y": Limit(max=1e6)}))["p.y [m]"]
    assert axes.get_ylim()[1] < 2
    assert "1e+06" in axes.texts[0].get_text()


def test_noise_and_failed_solves_are_shown_only_where_there_are_any(made):
    columns = {
        "time": range(4),
        "p.u": [1, 2, 3, 4],
        "p.y": [0, 1, 2, 3],
        "c.setpoint.p.y": [1] * 4,
    }
    assert legend(made(columns | {"c.measured.p.y": [0, 0, 2, 2]})) == ["setpoint"]
    noisy = made(columns | {"c.measured.p.y": [0.1, 0.1, 2.2, 2.2], "c.failed": [0, 0, 1, 0]})
    assert legend(noisy) == ["setpoint", "measured", "failed solve"]
    marks = panels(noisy)["p.u [m3/s]"].lines[1].get_xydata()
    assert marks[np.isfinite(marks[:, 1])].tolist() == [[2, 3]]


def test_means_and_deviations_become_bands(made):
    expanded = {"p.h_c0": [5, 5], "p.h_c1": [3, 3], "p.h_mean": [5, 5], "p.h_std": [1, 2]}
    logged = {"p.y": [0, 0], "c.p.y.mean": [1, 1], "c.p.y.std": [3, 3], "p.k_c1": [0, 1]}
    drawn = panels(made({"time": [0, 1]} | expanded | logged))
    assert list(drawn) == ["p.h_mean", "p.y [m]", "p.k_c1"]
    for name, span in {"p.h_mean": (3, 7), "p.y [m]": (-2, 4)}.items():
        heights = drawn[name].collections[0].get_paths()[0].vertices[:, 1]
        assert (heights.min(), heights.max()) == span


def test_of_many_variables_those_of_the_loop_are_kept(made):
    others = {f"p.x{index}": [0, index] for index in range(40)}
    drawn = panels(made({"time": [0, 1], **others, "p.y": [0, 1], "p.u": [0, 1]}))
    assert len(drawn) == 12
    assert {"p.y [m]", "p.u [m3/s]"} <= drawn.keys()


def test_a_long_run_is_thinned_and_keeps_its_peaks(made):
    time = np.arange(1_000_003.0)
    output = np.sin(time / 1e4)
    output[[123_457, 876_543]] = 50, -70
    points = (
        panels(made({"time": time, "p.y": output}, block=4096))["p.y [m]"].lines[0].get_xydata()
    )
    assert len(points) < 5000
    assert {(0, 0), (123_457, 50), (876_543, -70), (time[-1], output[-1])} <= set(
        map(tuple, points)
    )


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.filterwarnings("error")
def test_users_words_stay_text(made, tmp_path):
    words = '<script>"$\\nonsense{$ [/red] 水\x1b[2J'
    picture = "<svg><script>1</script></svg>"
    result = made(
        {"time": [0, 1], "p.u": [0, 1], f"={words}": [0, 1]},
        loop={"controller": words},
        title=words,
        units={"p.u": words},
        cause=words,
        warnings=(words,),
        provenance={"study": {words: words}},
        attachments={f"{words}.svg": picture},
    )
    save_comparison({f"={words}": result, "_b": result}, tmp_path)
    for html in (
        *(path.read_text("utf-8") for path in tmp_path.rglob("*.html")),
        result._repr_html_(),
    ):
        page = Page(html)
        assert words not in html and words in page.text
        pictures = [source for source in page.sources if not source.endswith("/report.html")]
        assert [it.partition(";")[0] for it in pictures] == ["data:image/png", "data:image/svg+xml"]
        assert base64.b64decode(pictures[1].partition(",")[2]).decode() == picture
    assert "script" not in page.tags  # in a notebook
    assert ",\"'=<script>" in (tmp_path / "_b/results.csv").read_text("utf-8")
    assert "\n\"'=<script>" in (tmp_path / "kpis.csv").read_text("utf-8")
    screen = kpi_table({words: result})
    assert "[/red]" in screen and "\x1b" not in screen


def test_runs_are_laid_over_each_other_and_what_they_share_is_grey(small):
    output, actuator = plot_runs("", {"a": small().record, "b": small(2).record}).axes
    assert [line.get_ydata()[-1] for line in output.lines[:2]] == [1, 2]
    assert [line.get_color() for line in output.lines[:2]] == list(COLOURS[:2])
    assert {line.get_color() for line in actuator.lines} == {GREY}


def test_the_table_marks_a_failed_run_and_one_that_never_settles(small):
    table = kpi_table({"good": small(), "bad": small(0.5, cause="it broke")})
    rows = {line.split()[0]: line.split()[1:] for line in table.splitlines()}
    assert rows["status"] == ["ok", "failed"]
    assert rows["c.p.y.settling_time"] == ["0.98", "never", "s"]
    assert rows["c.p.y.iae"] == ["0.5", "1.25", "m·s"]
