"""Times the review page in Chromium. Exits 1 if a full-mouth series or a turn is too slow to appear."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import pictures
from playwright.sync_api import Browser, Page, sync_playwright

RUNS, TURNS = 7, 8
MOST_SECONDS_TO_SHOW, MOST_SECONDS_TO_TURN = 2.0, 0.2

# Both clocks run in the page, and stop at the first frame that shows the result.
_UNTIL_SHOWN = """async () => {
  const isShown = () => document.querySelectorAll(".card img.loaded").length === 18
    && document.querySelector("#frame[aria-busy=false]");
  while (!isShown()) await new Promise(requestAnimationFrame);
  return performance.now() / 1000;
}"""
_ONE_TURN = """async () => {
  const [start, before] = [performance.now(), document.getElementById("large")];
  document.querySelector("[data-turn=right]").click();
  while (document.getElementById("large") === before) await new Promise(requestAnimationFrame);
  return (performance.now() - start) / 1000;
}"""


class Run(NamedTuple):
    """The times are seconds."""

    until_address: float
    until_shown: float
    turn: float


def measured(browser: Browser) -> Run:
    """The page is requested as soon as its address is printed, so no picture has been decoded yet."""
    facts = ["--patient-id", "1001", "--view", "fmx", "--pixel-spacing", "0.019"]
    command = [sys.executable, "-m", "progeny_publish", "png", *facts, "--review", "--output", "out"]
    with closing(browser.new_page(viewport={"width": 1366, "height": 768})) as page:
        start = time.perf_counter()
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
        ) as process:
            try:
                assert process.stdout
                address = process.stdout.readline().strip()
                until_address = time.perf_counter() - start
                page.goto(address, wait_until="commit")
                return Run(until_address, page.evaluate(_UNTIL_SHOWN), _median_turn(page))
            finally:
                process.terminate()


def _median_turn(page: Page) -> float:
    return statistics.median(page.evaluate(_ONE_TURN) for _ in range(TURNS))


def main() -> int:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        os.chdir(folder)
        Path("PACS.xml").write_text("<PACS/>")
        os.environ.update(PROGENY_STATE_DIR=folder, PROGENY_PACS_XML="PACS.xml", BROWSER="true")
        pictures.make_radiographs(Path())
        with closing(playwright.chromium.launch(executable_path=shutil.which("chromium"))) as browser:
            runs = [measured(browser) for _ in range(RUNS)]
    median = Run(*map(statistics.median, zip(*runs, strict=True)))
    print("| The review page | Time | Limit |\n|---|---|---|")
    print(f"| From the command to its address | {median.until_address:.2f} s | |")
    shown = f"{median.until_shown:.2f} s | {MOST_SECONDS_TO_SHOW} s"
    print(f"| From the request to 18 pictures on screen | {shown} |")
    print(f"| From a click to the turned picture | {median.turn:.2f} s | {MOST_SECONDS_TO_TURN} s |")
    return 0 if median.until_shown <= MOST_SECONDS_TO_SHOW and median.turn <= MOST_SECONDS_TO_TURN else 1


if __name__ == "__main__":
    sys.exit(main())
