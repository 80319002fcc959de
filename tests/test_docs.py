"""The manual's samples run, and its links lead somewhere."""

import re
import shutil
import sys
import tomllib
from pathlib import Path

import pytest
from launch import run_python

import bsquad_basix as bsq

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def samples(page):
    return "\n".join(
        re.findall(r"^```python\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    )


def run_page(page, folder, ranks=1):
    shutil.copy(ROOT / "demos" / "plate.msh", folder)
    (folder / "page.py").write_text(samples(page))
    return run_python(ranks, "page.py", cwd=folder)


@pytest.mark.parametrize("page", [p for p in PAGES[1:] if samples(p)], ids=lambda page: page.stem)
def test_samples_run_without_warnings(page, tmp_path):
    assert "Warning" not in run_page(page, tmp_path)


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_readmes_script_gives_the_reference_deflection(ranks, tmp_path):
    assert run_page(PAGES[0], tmp_path, ranks).count("[0.00126532]") == ranks


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_install_recipe_brings_all_that_the_demos_import():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    page = (ROOT / "docs" / "install.md").read_text()
    extras = re.search(r'## Wheels.*?pip install "\.\[(.*?)\]"', page, re.DOTALL)[1].split(",")
    wanted = project["dependencies"] + [
        r for e in extras for r in project["optional-dependencies"][e]
    ]
    installed = {re.match(r"[\w-]+", requirement)[0] for requirement in wanted}
    brought_along = {"PIL", "basix", "dolfinx", "mpi4py", "petsc4py", "slepc4py", "ufl"}
    demos = list((ROOT / "demos").rglob("*.py"))
    local = {demo.stem for demo in demos} | {"bsquad_basix", "common"} | sys.stdlib_module_names
    for demo in demos:
        imported = re.findall(
            r"(?m)^(?:import (\w+)[\w.]*(?: as \w+)?$|from (\w+)\S* import)", demo.read_text()
        )
        assert set(map("".join, imported)) <= installed | brought_along | local


def test_the_api_page_lists_every_public_name():
    listed = set(re.findall(r"`(\w+)", (ROOT / "docs" / "api.md").read_text()))
    assert set(bsq.__all__) <= listed
