"""Run the tests marked `parallel` again on several ranks."""

from pathlib import Path

import pytest
from launch import run_python

MODULES = sorted(
    path
    for path in Path(__file__).parent.glob("test_*.py")
    if "mark.parallel" in path.read_text() and path.name != Path(__file__).name
)


@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.parametrize("module", MODULES, ids=lambda path: path.stem)
def test_on_several_ranks(module, ranks):
    options = ["-q", "-x", "-m", "parallel", "-p", "no:cacheprovider", "-p", "no:xdist"]
    assert " passed" in run_python(ranks, "-m", "pytest", *options, module)
