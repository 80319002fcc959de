"""Draw the pictures of the how-to pages and the gallery, and store small copies in docs/images.

Usage: python tools/renew_pictures.py [NAME...], with names of pages or demos. The default is all.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib
from PIL import Image
from run_samples import ROOT, run

IMAGES = ROOT / "docs" / "images"
#: Each demo's arguments. `make figures` draws the paper's.
DEMOS = {
    "perforated_plate": [],
    "plate_from_file": [ROOT / "demos" / "plate.msh", "--clamped", "left", "--supported", "top"],
    "vibration": [],
    "buckling": [],
    "gradient_elasticity": [],
}


def store(source: Path, target: Path, width: int) -> None:
    picture = Image.open(source).convert("RGB")
    picture.thumbnail((width, width), Image.Resampling.LANCZOS)
    target.parent.mkdir(exist_ok=True)
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2).save(target, optimize=True)
    print(f"{target.relative_to(ROOT)}: {target.stat().st_size // 1000} kB", flush=True)


def main(names: list[str]) -> None:
    matplotlib.rcParams.update({"figure.figsize": (6, 3.6), "figure.constrained_layout.use": True})
    pages = {page.stem: page for page in (ROOT / "docs" / "how-to").glob("[a-z]*.md")}
    for name in names or [*pages, *DEMOS]:
        with tempfile.TemporaryDirectory() as temporary:
            folder = Path(temporary)
            if name in pages:
                run(pages[name], folder)
                store(folder / f"{name}.png", IMAGES / "how-to" / f"{name}.png", width=520)
            else:
                command = [sys.executable, ROOT / "demos" / f"demo_{name}.py", *DEMOS[name]]
                subprocess.run([*command, "--output", folder], check=True)
                (picture,) = folder.glob("*.png")
                store(picture, IMAGES / f"{name}.png", width=1000)


if __name__ == "__main__":
    main(sys.argv[1:])
