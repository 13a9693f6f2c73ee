"""Redraw the manual's pictures: python docs/images/redraw.py [NAME]...

Each comes from the command in the manual that plots a file of its name. A page is photographed in Chromium.
weights.png needs true counts that the project does not hold, and comes from benchmarks/places.py.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

IMAGES = Path(__file__).resolve().parent
DOCS = IMAGES.parent
MANUAL = "\n".join(page.read_text(encoding="utf-8") for page in sorted(DOCS.rglob("*.md")))
WINDOW = {"width": 1100, "height": 700}


def command_for(name: str) -> tuple[str, str]:
    """The first block of shell commands that plots NAME.png or NAME.html, and the path that it plots to."""
    for block in re.findall(r"^```sh\n(.*?)^```", MANUAL, re.MULTILINE | re.DOTALL):
        if found := re.search(rf"--plot(?:-steps)? ((?:\S+/)?{name}\.(?:png|html))", block):
            return block, found[1]
    sys.exit(f"no command in the manual plots {name}.png or {name}.html")


def photographed(page: Path) -> Path:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=os.environ.get("CHROMIUM") or shutil.which("chromium")
        )
        tab = browser.new_page(viewport=WINDOW, device_scale_factor=1.5, reduced_motion="reduce")
        tab.goto(page.as_uri())
        tab.wait_for_selector("#map[aria-busy]")
        tab.keyboard.press("Shift+Tab")  # so that the map's focus counts as the keyboard's, and picks a unit
        tab.focus("#map")
        tab.wait_for_selector('#map[aria-busy="false"]')
        tab.evaluate("document.activeElement.blur()")
        tab.screenshot(path=page.with_suffix(".png"))
    return page.with_suffix(".png")


def redraw(name: str, folder: Path) -> None:
    commands, path = command_for(name)
    if not (plot := folder / path).exists():
        search_path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        subprocess.run(
            ["sh", "-ec", commands], cwd=folder, env=os.environ | {"PATH": search_path}, check=True
        )
    picture = Image.open(photographed(plot) if plot.suffix == ".html" else plot).convert("RGB")
    picture.save(IMAGES / f"{name}.png", optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "sample_data").symlink_to(DOCS.parent / "sample_data")
        for each in sys.argv[1:] or sorted(set(re.findall(r"images/(\w+)\.png", MANUAL)) - {"weights"}):
            redraw(each, Path(scratch))
