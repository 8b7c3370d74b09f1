import re
import shlex
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]


@pytest.mark.slow
def test_the_walk_shows_what_its_command_prints(run, tmp_path, monkeypatch):
    page = (CHECKOUT / "docs/walk.md").read_text(encoding="utf-8")
    _, command, listing, *options = shlex.split(re.search(r"```sh\n(.*)\n", page)[1])
    monkeypatch.chdir(tmp_path)
    printed = run(command, CHECKOUT / listing, *options).stdout
    blocks = re.findall(r"```text\n(.*?)```", page, re.DOTALL)
    assert [block in printed for block in blocks] == [True] * 3
    assert "The price of a year" in (tmp_path / "price.html").read_text(encoding="utf-8")
