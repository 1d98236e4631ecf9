"""The manual's examples and the workbench files all run."""

import re
import runpy
from pathlib import Path

import pytest

import skerry
from conftest import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def names(path):
    return path.name


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text("utf-8")], ids=names
)
def test_a_page(page, monkeypatch, tmp_path):
    """A block that opens with a file's name is written out, and Python blocks run in order."""
    monkeypatch.chdir(tmp_path)
    scope = {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        if language == "python":
            exec(code, scope)
        elif language not in ("sh", "text"):
            Path(re.match(r"# (\S+)\n", code)[1]).write_text(code.partition("\n")[2], "utf-8")
    assert "skerry" in scope


@pytest.mark.parametrize("page", PAGES, ids=names)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https:)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / link).exists(), link


def test_the_public_names_are_the_documented_ones():
    headings = re.findall(
        r"^## `(\w+)`", (ROOT / "docs" / "python.md").read_text("utf-8"), re.MULTILINE
    )
    assert sorted(headings) == sorted(skerry.__all__)
    assert all(getattr(skerry, name) for name in headings)


@pytest.mark.parametrize("file", sorted(ROOT.glob("experiments/*.toml")), ids=names)
def test_an_experiment(file, command):
    status, out, _ = command("run", file, "--set", "run.replicates=50", "--allow-python")
    assert status == 0
    assert Path(out.rpartition("Report: ")[2].strip()).exists()


@pytest.mark.parametrize("file", sorted(ROOT.glob("analysis/*.py")), ids=names)
def test_a_script(file, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(file), run_name="__main__")
    assert (tmp_path / f"{file.stem}.png").exists()
