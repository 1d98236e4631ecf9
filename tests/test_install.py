"""An installed Skerry works away from its checkout, beside a user's own agents.py."""

import subprocess
import sys
import venv

import pytest

from conftest import ROOT


@pytest.mark.system
def test_a_wheel_and_a_git_url(tmp_path):
    venv.create(tmp_path / "env", with_pip=True)
    scripts = tmp_path / "env" / ("Scripts" if sys.platform == "win32" else "bin")

    def call(program, *args):
        return subprocess.check_output([scripts / program, *args], cwd=tmp_path, text=True)

    for name in ("agents", "analysis"):
        (tmp_path / f"{name}.py").write_text("raise RuntimeError('Skerry imported my file')")
    call("pip", "wheel", "-q", "--no-deps", ROOT)
    for source in (next(tmp_path.glob("skerry-*.whl")), f"git+{ROOT.as_uri()}"):
        call("pip", "install", "-q", source)
        assert "agrees" in call("skerry", "run", "levins", "--set", "run.seed=1")
        mesa = ["--set", "run.engine=mesa", "--set", "run.replicates=2"]
        assert "Report" in call("python", "-m", "skerry", "run", "incidence", *mesa)
        call("pip", "uninstall", "-qy", "skerry")
