"""The tutorial notebook, run in a real kernel, as a new user would run it."""

import base64
import io
import json
import re
from pathlib import Path

import pandas as pd
import pytest
from PIL import Image

from macenv.support import messages

NOTEBOOK = Path(__file__).parent.parent / "docs/notebook.ipynb"


@pytest.fixture(scope="module")
def cells(tmp_path_factory):
    """The outputs of each code cell by its source, with progress on and an empty cache."""
    nbclient = pytest.importorskip("nbclient", reason="needs the docs extra")
    import nbformat

    folder = tmp_path_factory.mktemp("notebook")
    notebook = nbformat.read(NOTEBOOK, 4)
    with pytest.MonkeyPatch.context() as patch:
        for name in ("MACENV_PROGRESS", "MPLBACKEND", "NO_COLOR"):
            patch.delenv(name, raising=False)
        for name in ("MACENV_CACHE_DIR", "IPYTHONDIR", "JUPYTER_DATA_DIR"):
            patch.setenv(name, str(folder / name))
        nbclient.execute(notebook, cwd=str(folder), timeout=900)  # the kernel listens on 127.0.0.1
    return {cell.source: cell.outputs for cell in notebook.cells if cell.cell_type == "code"}


def outputs(cells, code):
    (found,) = [each for source, each in cells.items() if code in source]
    return found


def written(outputs):
    return "".join(each.text for each in outputs if each.output_type == "stream")


def left_on_screen(text):
    """As Jupyter shows it: after a carriage return, new characters replace as many old ones."""
    lines = []
    for line in text.split("\n"):
        shown = ""
        for part in line.split("\r"):
            shown = part + shown[len(part) :]
        lines.append(shown.strip())
    return [line for line in lines if line]


def table(output):
    rows = re.findall(r"<tr>(.*?)</tr>", output.data["text/html"])
    header, *body = [re.findall(r"<t[hd][^>]*>(.*?)</t[hd]>", row) for row in rows]
    return pd.DataFrame(body, columns=header).set_index(header[0])


@pytest.mark.slow
def test_it_runs_and_shows_its_progress_tables_and_pictures(cells):
    """One test, so that parallel workers do not each run the notebook."""
    assert re.search(r"\r.*━.* training ppo.*\d%", written(outputs(cells, "train(")))
    (left,) = [line for each in cells.values() for line in left_on_screen(written(each))]
    assert re.fullmatch(r"ppo: 9\d\.\d+% of the optimum after 100,000 steps", left)

    shares = table(outputs(cells, "compare(")[-1])["share of optimum"]
    equal, cec, mine, oracle = (float(share.partition("%")[0]) for share in shares)
    assert equal < cec < mine < 100 < oracle
    assert "slot 1" in table(outputs(cells, "diagnose(")[-1]).index

    for code in ("env.render()", "diagnosis.plot()", "curves.plot()"):
        (shown,) = [each for each in outputs(cells, code) if "data" in each]
        assert Image.open(io.BytesIO(base64.b64decode(shown.data["image/png"]))).width > 500


@pytest.mark.parametrize(("in_notebook", "clean"), [(True, True), (False, False)])
def test_clearing_a_coloured_bar_takes_more_spaces_in_a_notebook(in_notebook, clean, capsys):
    messages.show_status("\x1b[91m━━━\x1b[0m training 50%", in_notebook)
    messages.say("done")
    assert (left_on_screen(capsys.readouterr().err) == ["done"]) == clean


def test_it_is_stored_with_its_outputs():
    stored = json.loads(NOTEBOOK.read_text("utf-8"))["cells"]
    code = [cell for cell in stored if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    assert all(cell["outputs"] for cell in code), "run make docs"
