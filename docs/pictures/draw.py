"""Redraw the manual's pictures from the demo's synthetic scenes. It needs chromium."""

import re
import subprocess
import tempfile
from pathlib import Path

from PIL import Image, ImageChops, ImageOps

import cloudburn as cb
from cloudburn.commands.demo.landscape import write_demo

HERE = Path(__file__).parent
TOP = ""
"""In place of a heading: the part of a report above its first one."""
_GAP = 16  # pixels


def screenshot(out: Path, *headings: str, width: int, height: int = 2000) -> Image.Image:
    """Some sections of a result's report.html, as a window of this size shows them."""
    html = (out / "report.html").read_text(encoding="utf-8")
    head, top, *sections, script = re.split(r"(?=<h1|<h2|<script>)", html)
    titled = {re.findall(r">(.*?)</h2>", text)[0]: text for text in sections} | {TOP: top}
    page, picture = out / "part.html", out / "part.png"
    page.write_text(head + "".join(titled[each] for each in headings) + script, encoding="utf-8")
    flags = "--headless", "--no-sandbox", "--hide-scrollbars", f"--window-size={width},{height}"
    command = "chromium", *flags, f"--screenshot={picture}", page.as_uri()
    subprocess.run(command, check=True, capture_output=True)
    image = Image.open(picture).convert("RGB")
    return image.crop(ImageChops.invert(image).getbbox())


def save(name: str, *parts: Image.Image) -> None:
    """Side by side. A PNG gets a palette, which keeps it small."""
    parts = tuple(ImageOps.expand(part, _GAP, "white") for part in parts)
    size = sum(part.width for part in parts), max(part.height for part in parts)
    whole, left = Image.new("RGB", size, "white"), 0
    for part in parts:
        whole.paste(part, (left, 0))
        left += part.width
    if name.endswith(".png"):
        whole = whole.quantize(128, Image.Quantize.FASTOCTREE)
    whole.save(HERE / name, optimize=True, quality=80)


def draw(folder: Path) -> None:
    catalog = write_demo(folder / "synthetic-scenes")["catalog"]

    def job(name: str, **settings: object) -> cb.Job:
        return cb.Job(catalog=catalog, out=folder / name, **settings)

    season = cb.run(job("season", during="2022-07/2022-08"))
    top = screenshot(folder / "season", TOP, width=500)
    save("report.jpg", top, screenshot(folder / "season", "Each scar, close up", width=1040))
    save("region.png", screenshot(folder / "season", "When it burned", width=820))
    season.plot("severity").figure.savefig(folder / "plot.png", dpi=80)
    save("notebook.png", Image.open(folder / "plot.png").convert("RGB"))

    cb.run(job("fire", at="-6.116,41.830", during="2022-08-01"))
    save("one-fire.jpg", screenshot(folder / "fire", TOP, width=560))

    cb.run(job("check", pre="2022-06", post="2022-07", min_confidence=0.7))
    save("checking.jpg", screenshot(folder / "check", "Turned down", width=1040))

    cb.watch_once(job("watch", since="2022-07-01", until="2022-08-10"))
    save("watch.png", screenshot(folder / "watch", "When it burned", width=820))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        draw(Path(scratch))
