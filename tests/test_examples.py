"""Every example, every Python snippet of the manual and every public docstring runs."""

import doctest
import re
import runpy
from pathlib import Path

import matplotlib.pyplot
import pytest

import sklearn_bilevel
from sklearn_bilevel import datasets, losses, penalties, plotting, smoothing

matplotlib.use("agg")
ROOT = Path(__file__).parents[1]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
SNIPPET = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SCRIPTS = {page.name: "\n".join(SNIPPET.findall(page.read_text("utf-8"))) for page in PAGES}
OUTPUT = re.compile(r"^```text\n(.*?)^```", re.DOTALL | re.MULTILINE)
OUTPUTS = {page.name: OUTPUT.findall(page.read_text("utf-8")) for page in PAGES}
MODULES = [sklearn_bilevel, datasets, losses, penalties, plotting, smoothing]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    matplotlib.pyplot.close("all")


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_example_runs_and_reports(path, capsys):
    runpy.run_path(str(path), run_name="__main__")
    assert capsys.readouterr().out.strip()


@pytest.mark.parametrize("page", [name for name, script in SCRIPTS.items() if script])
def test_snippets_print_what_the_manual_shows(page, capsys):
    exec(compile(SCRIPTS[page], page, "exec"), {"__name__": "snippets"})
    report = capsys.readouterr().out
    assert report.strip()
    for shown in OUTPUTS[page]:
        assert _words(shown) in _words(report), f"{page} shows\n{shown}\nbut prints\n{report}"


def _words(text):
    return " ".join(text.split())


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_each_public_name_has_an_example_that_runs_by_itself(module):
    for name in module.__all__:
        public = getattr(module, name)
        if callable(public):
            example = doctest.DocTestParser().get_doctest(public.__doc__, {}, name, None, None)
            failed, attempted = doctest.DocTestRunner().run(example)
            assert attempted and not failed, name
