"""The manual's examples and the workbench files all run."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

import skerry
from conftest import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
GUIDES = ("tutorial", "habitat-map", "replicating", "finite-size", "comparing")


def names(path):
    return path.name


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text("utf-8")], ids=names
)
def test_a_page(page, command, capsys):
    """The blocks run in order. One that opens with a file's name is written out, and an `output`
    block quotes the one before it. The guides' `skerry` commands run too."""
    scope, printed = {}, ""
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        if language == "python":
            exec(code, scope)
            printed = capsys.readouterr().out
        elif language == "sh":
            lines = re.findall(r"^skerry (.*)", code, re.MULTILINE) if page.stem in GUIDES else []
            printed = ""
            for line in lines:
                status, out, err = command(*shlex.split(line, comments=True))
                assert status == 0, err
                printed += out
        elif language == "output":
            assert quotes(code, printed), printed
        elif language != "text":
            Path(re.match(r"# (\S+)\n", code)[1]).write_text(code.partition("\n")[2], "utf-8")
    assert "skerry" in scope


def quotes(quotation, printed):
    """Whole words, however they are spaced. "..." stands for anything."""
    parts = [" ".join(part.split()) for part in quotation.split("...")]
    pattern = ".*".join(re.escape(f" {part} ") for part in parts if part)
    return re.search(pattern, " ".join(["", *printed.replace("\\", "/").split(), ""])) is not None


def test_a_misquotation_is_caught():
    assert quotes("mean 0.5\n...\nsd 2", "the mean  0.5 and\nsd 2")
    assert not quotes("mean 0.5", "mean 0.51")
    assert not quotes("sd 2 ... mean 0.5", "mean 0.5 and sd 2")


@pytest.mark.parametrize("page", PAGES, ids=names)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    for page in PAGES[1:]:
        assert f"(docs/{page.name})" in PAGES[0].read_text("utf-8")


def test_the_code_map_names_real_files():
    paths = re.findall(r"`([\w/]+(?:/|\.py))`", (ROOT / "docs" / "code-map.md").read_text("utf-8"))
    assert paths
    for path in paths:
        assert (ROOT / "src" / "skerry" / path).exists() or (ROOT / path).exists(), path


def test_the_citation_has_this_version():
    assert f'\nversion: "{skerry.__version__}"\n' in (ROOT / "CITATION.cff").read_text("utf-8")


def test_the_public_names_are_the_documented_ones():
    headings = re.findall(
        r"^## `(\w+)`", (ROOT / "docs" / "python.md").read_text("utf-8"), re.MULTILINE
    )
    assert sorted(headings) == sorted(skerry.__all__)
    assert all(getattr(skerry, name) for name in headings)


@pytest.mark.parametrize("file", sorted(ROOT.glob("experiments/*.toml")), ids=names)
@pytest.mark.system
def test_an_experiment(file, command):
    status, out, _ = command("run", file, "--set", "run.replicates=50", "--allow-python")
    assert status == 0
    assert Path(out.rpartition("Report: ")[2].strip()).exists()


@pytest.mark.parametrize("file", sorted(ROOT.glob("analysis/*.py")), ids=names)
def test_a_script(file, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(file), run_name="__main__")
    assert (tmp_path / f"{file.stem}.png").exists()
