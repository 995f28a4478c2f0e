"""Every example and every Python snippet of the manual runs."""

import re
import runpy
from pathlib import Path

import matplotlib
import pytest

matplotlib.use("agg")
ROOT = Path(__file__).parents[1]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
SNIPPET = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SCRIPTS = {page.name: "\n".join(SNIPPET.findall(page.read_text("utf-8"))) for page in PAGES}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_example_runs_and_reports(path, capsys):
    runpy.run_path(str(path), run_name="__main__")
    assert capsys.readouterr().out.strip()


@pytest.mark.parametrize("page", [name for name, script in SCRIPTS.items() if script])
def test_snippets_run_in_order_and_report(page, capsys):
    exec(compile(SCRIPTS[page], page, "exec"), {"__name__": "snippets"})
    assert capsys.readouterr().out.strip()
