"""Remake docs/report.png from the demo's report: python -m tests.report.screenshot"""

import io
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

from tests.report.browser import chromium, load

TARGET = Path(__file__).parents[2] / "docs" / "report.png"


def main():
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        report = Path(folder) / "demo.html"
        command = [sys.executable, "-m", "shiftwatch", "demo", "--report", report]
        subprocess.run(command, check=True, capture_output=True)
        page = browser.new_page(viewport={"width": 1000, "height": 1600}, device_scale_factor=1.5)
        load(page, report)
        picture = page.locator("details", has_text="water").screenshot()
    Image.open(io.BytesIO(picture)).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
        TARGET, optimize=True
    )
    print(f"Wrote {TARGET}.")


if __name__ == "__main__":
    main()
