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


def test_the_readme_opens_with_the_walks_command_and_its_last_table():
    readme, walk = ((CHECKOUT / name).read_text(encoding="utf-8") for name in ("README.md", "docs/walk.md"))
    command, output = re.findall(r"```\w+\n(.*?)```", readme, re.DOTALL)[:2]
    assert command.startswith("jaxloss price")
    assert command in walk
    assert "expected loss" in output
    assert output in walk
