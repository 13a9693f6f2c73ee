"""The commands of docs/tutorial.md, taken from the page and run in a shell."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)


def test_tutorial(folder, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    shutil.copytree(ROOT / "sample_data", "sample_data")
    done = subprocess.run(["sh", "-ec", "".join(blocks("sh"))], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "warning" not in done.stderr.lower()
    assert all(shown in done.stdout for shown in blocks("text"))

    gdp = pd.read_csv("sample_data/south_america_gdp.csv", index_col="code")["GDP in million USD"]
    areas = geopandas.read_file("demo/gdp.geojson").set_index("iso_a3").to_crs(6933).area
    # Edges are straight on another plane than this one, which adds a little to the tolerance.
    np.testing.assert_allclose(areas[gdp.index] / areas.sum(), gdp / gdp.sum(), rtol=5e-3)
    assert Path("demo/gdp.png").read_bytes().startswith(b"\x89PNG")
    assert "Brazil" in Path("demo/gdp.svg").read_text(encoding="utf-8")
