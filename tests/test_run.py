import subprocess
import sys
from pathlib import Path


def test_an_unknown_task_gets_the_usage_and_installs_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXLOSS_VENV", str(tmp_path / "venv"))
    script = Path(__file__).parents[1] / "run.py"
    result = subprocess.run([sys.executable, script, "dmeo"], capture_output=True, text=True)
    assert result.returncode == 2
    assert "run.py demo" in result.stderr
    assert not (tmp_path / "venv").exists()
