"""Draws every recipe in this folder: python distributions/gallery.py [PICTURE]"""

import math
import os
import sys
import tempfile
from pathlib import Path

import numpy as np

import kmtest
from kmtest.output.plots.figure_files import new_figure, save_figure

HERE = Path(__file__).resolve().parent
PAPERS = ("kanungo", "har_peled", "likas")
COLUMNS = 5


def points_of(recipe: Path) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)  # a script's word cannot hold a blank, which the folder's name might
        kmtest.run_script(f"{recipe.read_text()}\ngen_data_pts write_data_pts points.npy")
        os.chdir(HERE)
        return np.load(Path(folder, "points.npy"))


def main() -> None:
    picture = Path(sys.argv[1]).absolute() if sys.argv[1:] else HERE / "gallery.png"
    recipes = sorted(HERE.glob("*.in"), key=lambda path: (path.stem.startswith(PAPERS), path.stem))
    rows = math.ceil(len(recipes) / COLUMNS)
    figure, panels = new_figure(rows, COLUMNS, (2.4 * COLUMNS, 2.5 * rows))
    for panel, recipe in zip(panels.flat, recipes):
        points = points_of(recipe)
        n, dim = points.shape
        across, up = (points[:, 0], np.arange(n)) if dim == 1 else points[:, :2].T
        color = "#b4500f" if recipe.stem.startswith(PAPERS) else "#1f5f9f"
        panel.scatter(across, up, s=1.2 if n > 1000 else 5, color=color, alpha=0.6, linewidths=0)
        note = {1: "\nrank against value", 2: ""}.get(dim, f"\n2 of {dim} axes")
        panel.set_title(recipe.stem + note, fontsize=10)
        panel.tick_params(labelsize=7)
        if dim > 1:
            panel.set_aspect("equal", "datalim")
    for panel in panels.flat[len(recipes) :]:
        panel.remove()
    save_figure(figure, picture, dpi=90)


if __name__ == "__main__":
    main()
