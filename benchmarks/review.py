"""Times the review page in Chromium. Exits 1 if a series, a turn or a set of photos exceeds its limit."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import pictures
from playwright.sync_api import Browser, Page, sync_playwright

RUNS, TURNS = 7, 8
MOST_SECONDS_TO_SHOW, MOST_SECONDS_TO_TURN = 2.0, 0.2
MOST_SECONDS_FOR_PHOTOS, MOST_MEGABYTES_FOR_PHOTOS = 3.0, 500

# Both clocks run in the page, and stop at the first frame that shows the result.
_UNTIL_SHOWN = """async (count) => {
  const isShown = () => document.querySelectorAll(".card img.loaded").length === count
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


@contextmanager
def _opened(browser: Browser, *arguments: str) -> Iterator[tuple[Page, int, float]]:
    """The page, the command's process ID, and the seconds until it printed the page's address."""
    command = [sys.executable, "-m", "progeny_publish", *arguments, "--patient-id", "1001", "--review"]
    with closing(browser.new_page(viewport={"width": 1366, "height": 768})) as page:
        start = time.perf_counter()
        with subprocess.Popen(
            [*command, "--output", "out"], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
        ) as process:
            try:
                assert process.stdout
                address = process.stdout.readline().strip()
                until_address = time.perf_counter() - start
                page.goto(address, wait_until="commit")
                yield page, process.pid, until_address
            finally:
                process.terminate()


def measured(browser: Browser) -> Run:
    """The page is requested as soon as its address is printed, so no picture has been decoded yet."""
    with _opened(browser, "png", "--view", "fmx", "--pixel-spacing", "0.019") as (page, _, until_address):
        return Run(until_address, page.evaluate(_UNTIL_SHOWN, 18), _median_turn(page))


def measured_photos(browser: Browser) -> tuple[float, float]:
    """Seconds from the command until the photos are shown, and its peak megabytes until they are ready."""
    with _opened(browser, "photos") as (page, pid, until_address):
        seconds = until_address + page.evaluate(_UNTIL_SHOWN, 8)
        page.locator("#send[aria-disabled=false]").wait_for(timeout=300_000)
        status = dict(line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
        return seconds, int(status["VmHWM"].split()[0]) / 1024


def _median_turn(page: Page) -> float:
    return statistics.median(page.evaluate(_ONE_TURN) for _ in range(TURNS))


def main() -> int:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        os.chdir(folder)
        Path("PACS.xml").write_text("<PACS/>")
        os.environ.update(PROGENY_STATE_DIR=folder, PROGENY_PACS_XML="PACS.xml", BROWSER="true")
        pictures.make_radiographs(Path())
        pictures.make_photos(Path())
        with closing(playwright.chromium.launch(executable_path=shutil.which("chromium"))) as browser:
            runs = [measured(browser) for _ in range(RUNS)]
            photo_runs = [measured_photos(browser) for _ in range(RUNS)]
    median = Run(*map(statistics.median, zip(*runs, strict=True)))
    print("| The review page | Median | Limit |\n|---|---|---|")
    print(f"| From the command to its address | {median.until_address:.2f} s | |")
    shown = f"{median.until_shown:.2f} s | {MOST_SECONDS_TO_SHOW} s"
    print(f"| From the request to 18 pictures on screen | {shown} |")
    print(f"| From a click to the turned picture | {median.turn:.2f} s | {MOST_SECONDS_TO_TURN} s |")
    seconds, megabytes = map(statistics.median, zip(*photo_runs, strict=True))
    print(f"| From the command to 8 photos on screen | {seconds:.2f} s | {MOST_SECONDS_FOR_PHOTOS} s |")
    print(f"| Peak memory until they are ready | {megabytes:.0f} MB | {MOST_MEGABYTES_FOR_PHOTOS} MB |")
    is_within = (
        median.until_shown <= MOST_SECONDS_TO_SHOW,
        median.turn <= MOST_SECONDS_TO_TURN,
        seconds <= MOST_SECONDS_FOR_PHOTOS,
        megabytes <= MOST_MEGABYTES_FOR_PHOTOS,
    )
    return 0 if all(is_within) else 1


if __name__ == "__main__":
    sys.exit(main())
