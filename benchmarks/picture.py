"""Make the README's picture: the top of the city example's report, as Chromium draws it."""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import sync_playwright

ROOT = Path(__file__).parents[1]
WIDTH = 1280


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=ROOT / "docs/images/report.png")
    output = parser.parse_args().output
    if (chromium := shutil.which("chromium")) is None:
        sys.exit("this needs Debian's chromium package")
    with TemporaryDirectory() as directory, sync_playwright() as playwright:
        report = Path(directory, "report.html")
        inputs = (ROOT / "configs" / f"city-{name}.yaml" for name in ("network", "slas"))
        # With time to spare, the picture does not depend on the machine.
        ample = ("--upgrade-time=5min", "--failure-time=5min")
        command = [sys.executable, "-m", "slotwheel", "report", *inputs, *ample, "-o", report]
        subprocess.run(command, check=True)
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": WIDTH, "height": 860}, color_scheme="light")
        page.goto(report.as_uri())
        tree = page.locator("#network").bounding_box()
        clip = {"x": 0, "y": 0, "width": WIDTH, "height": tree["y"] + tree["height"] + 16}
        page.screenshot(path=output, full_page=True, clip=clip)
    print(f"Wrote {output}")


if __name__ == "__main__":
    main()
