"""The manual's examples run, its links lead somewhere, and it lists the whole interface."""

import json
import re
from pathlib import Path

import pytest
from helpers import ROOT

import jaxdyn as jd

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
