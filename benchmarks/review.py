"""How long the review takes from a click to the new reserve, and from saving to the stored rerun.

Each is a ratio to a script that runs an empty Prefect flow. It needs Chromium on the PATH.
"""

import os
import shutil
import subprocess
import sys
import time
import timeit
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

import pyarrow as pa
import pyarrow.csv
from playwright.sync_api import Page, sync_playwright

import runoff
from runoff.models.core.periods import Calendar
from runoff.simulation import demo
from runoff.simulation.claims import simulate

FOLDER = Path("build", "benchmarks", "review")
DEMO = FOLDER.with_name("review-demo")
YEARS = range(2016, 2026)
SETTINGS = """
[lines.mack]
models = ["mack"]

[lines.neuhaus]
models = ["neuhaus", "mack:incurred"]
"""
CLICKS = 5

# From the release of the button until the frame in which the figure has changed is drawn.
WATCH = """(figure) => {
  const value = () => document.querySelector(figure)?.dataset.value;
  const before = value();
  window.seconds = new Promise((done, fail) => addEventListener("mouseup", ({ timeStamp }) => {
    const finish = () => setTimeout(() => done((performance.now() - timeStamp) / 1000));
    const look = () => (value() ?? before) !== before && requestAnimationFrame(finish);
    new MutationObserver(look).observe(document.body, { childList: true, subtree: true });
    setTimeout(() => fail("The figure has not changed"), 100_000);
  }, { once: true }));
}"""


def empty_flow_seconds() -> float:
    """The quicker of two runs of a script with an empty Prefect flow."""
    script = "from prefect import flow; flow(lambda: None, name='empty')()"
    quiet = os.environ | {"DO_NOT_TRACK": "1", "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}
    command = [sys.executable, "-c", script]
    run = partial(subprocess.run, command, env=quiet, capture_output=True, check=True)
    return min(timeit.repeat(run, number=1, repeat=2))


def write_project() -> None:
    """Two lines of 40 quarters, each with the claims of the demo's motor, closed twice."""
    shutil.rmtree(FOLDER, ignore_errors=True)
    motor = next(line for line in demo.LINES if line.name == "motor")
    book = [simulate(replace(motor, name=name), YEARS, 1) for name in ("mack", "neuhaus")]
    inbox = runoff.init(FOLDER) / "inbox"
    (FOLDER / "runoff.toml").write_text(SETTINGS, encoding="utf-8")
    for day in map(Calendar().end, range(4 * YEARS.start, 4 * YEARS.stop)):
        extract = pa.concat_tables(claims.snapshot(day) for claims in book)
        pyarrow.csv.write_csv(extract, inbox / f"claims-{day}.csv")
    for as_of in ("2025-09-30", "2025-12-31"):
        assert not runoff.close(FOLDER, as_of).failed_lines


def seconds_until(page: Page, button: str, figure: str) -> float:
    page.evaluate(WATCH, f'[data-figure="{figure}"]')
    page.click(button)
    return float(page.evaluate("window.seconds"))


def save_seconds(page: Page) -> float:
    page.click("nav a:text('Save')")
    page.locator("textarea").first.fill("A benchmark")
    page.locator("[data-do=same_reason]").first.click()
    page.wait_for_selector("body:not(.busy, :has([data-poll]))")
    return seconds_until(page, "#save", "stored")


def timed_review(
    folder: Path, lines: dict[str, int], reading_time: float
) -> Iterator[tuple[str, float, int]]:
    """Each measure with its aim. `lines` has the aim of a click in each line."""
    command = [sys.executable, "-m", "runoff", "review", "--no-browser", "--project", str(folder)]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server,
        sync_playwright() as driver,
    ):
        assert server.stdout is not None
        address = server.stdout.readline().strip()
        try:
            browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
            page = browser.new_page(viewport={"width": 1366, "height": 660})
            page.goto(address)
            time.sleep(reading_time)  # Of the worklist. Prefect starts meanwhile.
            for line, aim in lines.items():
                page.goto(address.partition("?")[0] + f"factors?line={line}")
                cells = page.locator("[data-do=strike]:not(.struck):nth-child(-n + 3)")
                keys = cells.evaluate_all("cells => cells.map((cell) => cell.dataset.key)")
                clicks = [
                    seconds_until(page, f'[data-key="{key}"]', "line") for key in keys[::3][:CLICKS]
                ]
                yield f"{line}: a click, the median", median(clicks), aim
                yield f"{line}: the slowest click", max(clicks), aim
                yield f"{line}: saving {len(clicks)} judgements", save_seconds(page), 3
        finally:
            server.terminate()


def main() -> None:
    write_project()
    shutil.rmtree(DEMO, ignore_errors=True)
    runoff.demo(DEMO)
    empty = empty_flow_seconds()
    rows = [*timed_review(FOLDER, {"mack": 50, "neuhaus": 10}, empty)]
    rows += timed_review(DEMO, {"motor": 10}, empty)
    print(f"\nAn empty Prefect flow takes {empty:.1f} seconds.\n")
    print("| Work | Seconds | Share of the empty flow | Aim |\n|---|--:|--:|--:|")
    for name, seconds, aim in rows:
        print(f"| {name} | {seconds:.2f} | 1/{empty / seconds:.1f} | 1/{aim} |")


if __name__ == "__main__":
    main()
