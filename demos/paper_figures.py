"""Run the paper's examples, print the tables of docs/paper.md and renew its pictures.

With --quick, docs/images is left as it is.
"""

from collections.abc import Iterable, Sequence
from pathlib import Path

import demo_biharmonic
import demo_paper_argyris
import demo_paper_degrees
import demo_paper_isogeometric
import demo_paper_trapezoids
from common.command_line import IS_ROOT, options, say, shared_errors
from common.meshes import square
from common.paper_study import NORMS, Series, error_ratios, refinements, study
from PIL import Image

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"


def say_table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    say()
    for row in (head, ["---"] * len(head), *rows):
        say("| " + " | ".join(map(str, row)) + " |")


def say_finest(all_series: Iterable[Series]) -> None:
    rows = []
    for s in all_series:
        errors = [f"{e:.1e} ({rate:.2f})" for e, rate in zip(s.errors[-1], s.rates, strict=True)]
        rows.append([s.label, f"{s.dofs[-1]:,}", *errors])
    say_table(["Space", "DOFs", *NORMS], rows)


def say_comparison(pairs: Sequence[tuple[Series, Series]]) -> None:
    say_finest(series for pair in pairs for series in pair)
    rows = [
        [f"{a.label} / {b.label}", *(f"{ratio:#.3g}" for ratio in error_ratios(a, b))]
        for a, b in pairs
    ]
    say_table(["Ratio at equal DOFs", *NORMS], rows)


def on_square(shift: float) -> list[str]:
    """Example 4's error ratios at level 3, for another place of the square's middle vertex."""
    bubble = demo_paper_argyris.square_bubble
    quadrilateral, argyris = (
        study(f"shift {shift}, {name}", bubble, 5, (2, 3), refinements(square(triangles, shift)))
        for name, triangles in (("quadrilateral", False), ("Argyris", True))
    )
    return [str(shift), *(f"{ratio:#.2g}" for ratio in error_ratios(quadrilateral, argyris))]


def shrink(source: Path, target: Path) -> None:
    """Copy a picture with a palette, which takes far less space."""
    with Image.open(source) as picture:
        colours = picture.convert("RGB")
    palette = colours.quantize(256, Image.Quantize.MAXCOVERAGE)
    colours.quantize(palette=palette, dither=Image.Dither.NONE).save(target, optimize=True)


def main(output: Path, quick: bool = False) -> None:
    demo_biharmonic.main(output, quick)
    degrees = demo_paper_degrees.main(output, quick)
    isogeometric = demo_paper_isogeometric.main(output, quick)
    trapezoids = demo_paper_trapezoids.main(output, quick)
    argyris = demo_paper_argyris.main(output, quick)
    squares = [on_square(shift) for shift in (0.02, 0.1, 0.2)]
    say_finest(degrees)
    say_comparison(isogeometric)
    say_finest([trapezoids])
    say_comparison(argyris)
    say_table(["Shift", *NORMS], squares)
    with shared_errors():
        if IS_ROOT and not quick:
            IMAGES.mkdir(parents=True, exist_ok=True)
            for path in output.glob("paper_[1-4]*.png"):
                shrink(path, IMAGES / path.name)


if __name__ == "__main__":
    main(**options(__doc__, quick=True))
