"""The manual's examples run, its links lead somewhere, and it lists the whole interface."""

import json
import re
import shlex
import sys
from pathlib import Path

import pytest
from helpers import ROOT

import jaxdyn as jd
from jaxdyn.cli import app, main
from jaxdyn.cli.examples import EXAMPLES

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, shell):
    """A `toml` block is saved under the name in its first line; `sh` blocks are not run."""
    text, scope = page.read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "toml":
            Path(code.split()[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, scope)
        elif language == "console":
            for line in code.splitlines():
                status, out, err = shell(line.removeprefix("jaxdyn "))
                assert status == 0 and out and "Failed" not in out, err
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / link).exists(), link


@pytest.mark.slow
def test_the_notebook_runs():
    cells, scope = json.loads((ROOT / "docs/notebooks/gpu.ipynb").read_text())["cells"], {}
    for cell in cells:
        if cell["cell_type"] == "code" and not cell["source"][0].startswith("%"):
            exec("".join(cell["source"]), scope)
    assert scope["plane"].regime.shape == (1000, 1000)


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    names = [*jd.__all__, *(f"control.{name}" for name in jd.control.__all__)]
    assert [name for name in names if f"jd.{name}" not in text] == ["Map", "__version__"]


def test_the_api_page_has_every_public_name():
    listed = re.findall(r"^::: .*\.(\w+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.MULTILINE)
    public = {*jd.__all__, *jd.control.__all__, "figure"} - {"control", "plot", "__version__"}
    assert sorted(listed) == sorted(public)


def commands():
    guide = re.findall(r"`jaxdyn (.*?)`", (ROOT / "docs/guide.md").read_text("utf-8"))
    lines = [*(f"{name} {words}" for name, words in EXAMPLES.items()), *guide]
    return [shlex.split(line) for line in lines]


def test_each_example_of_the_help_and_the_guide_is_a_command():
    for name, *words in commands():
        assert app.commands[name].make_context(name, words).params is not None
    assert EXAMPLES.keys() == app.commands.keys()


@pytest.mark.slow
def test_those_examples_run(shell, monkeypatch):
    for words in (each for each in commands() if each[0] != "explore"):
        monkeypatch.setattr(
            sys, "argv", ["jaxdyn", *words, *["--overwrite"] * (words[0] == "report")]
        )
        with pytest.raises(SystemExit) as stop:
            main()
        assert stop.value.code == 0, words
