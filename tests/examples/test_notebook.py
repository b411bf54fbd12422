"""The example notebook, in a real kernel."""

import json
import shutil

import nbformat
from nbclient import NotebookClient

from orchestrator.bundled import EXAMPLES


def test_the_notebook_goes_from_a_model_to_an_exported_controller(tmp_path):
    folder = shutil.copytree(EXAMPLES / "motor", tmp_path / "motor")
    notebook = nbformat.read(folder / "notebook.ipynb", as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": folder}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [kind for output in outputs for kind in output.get("data", ())]
    assert (shown.count("image/png"), shown.count("text/html")) == (1, 4)
    assert float(outputs[-1]["text"]) < 1e-9
    summary = json.loads((folder / "results/motor-tuning/summary.json").read_text())
    before, after = (summary[end]["kpis"] for end in ("before", "after"))
    key = "drive.motor.speed.step_overshoot"
    assert after[key] <= 5 < before[key]
