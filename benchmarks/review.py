"""How long the review takes from a click to the new reserve, and from saving to the stored rerun.

Each is a ratio to a script that runs an empty Prefect flow. It needs Chromium on the PATH.
"""

import shutil
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from statistics import median

import pyarrow as pa
import pyarrow.csv
from many_lines import empty_flow_seconds
from playwright.sync_api import Page, sync_playwright

import runoff
from runoff.models.core.periods import Calendar
from runoff.simulation import demo
from runoff.simulation.claims import simulate

FOLDER = Path("build", "benchmarks", "review")
YEARS = range(2016, 2026)
SETTINGS = """
[lines.mack]
models = ["mack"]

[lines.neuhaus]
models = ["neuhaus", "mack:incurred"]
"""
CLICKS = 9

# From the release of the button until the frame after the one in which the new reserve is drawn.
WATCH = """() => {
  const reserve = () => document.querySelector('[data-figure="line"]').dataset.value;
  const before = reserve();
  window.seconds = new Promise((done) => addEventListener("mouseup", ({ timeStamp }) => {
    const finish = () => setTimeout(() => done((performance.now() - timeStamp) / 1000));
    const look = () => (reserve() === before ? requestAnimationFrame(look) : finish());
    look();
  }, { once: true }));
}"""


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


def click_seconds(page: Page, row: int) -> float:
    page.evaluate(WATCH)
    page.click(f'[data-key="{row} {row % 3}"]')
    return float(page.evaluate("window.seconds"))


def save_seconds(page: Page) -> float:
    page.click("nav a:text('Save')")
    page.locator("textarea").first.fill("A benchmark")
    page.locator("[data-do=same_reason]").first.click()
    page.wait_for_selector("body:not(.busy, :has([data-poll]))")
    start = time.perf_counter()
    page.click("#save")
    page.wait_for_selector("[data-state=running]")
    page.wait_for_selector("[data-state=over] [data-figure=stored]", timeout=120_000)
    return time.perf_counter() - start


def main() -> None:
    write_project()
    empty, rows = empty_flow_seconds(), []
    command = [sys.executable, "-m", "runoff", "review", "--no-browser", "--project", str(FOLDER)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        assert server.stdout is not None
        address = server.stdout.readline().strip()
        try:
            with sync_playwright() as driver:
                browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
                page = browser.new_page(viewport={"width": 1366, "height": 660})
                page.goto(address)
                time.sleep(empty)  # The time to read the worklist, in which Prefect starts.
                for model, aim in (("mack", 50), ("neuhaus", 10)):
                    page.goto(address.partition("?")[0] + f"factors?line={model}")
                    clicks = [click_seconds(page, row) for row in range(CLICKS)]
                    rows.append((f"A click, `{model}`: the median", median(clicks), aim))
                    rows.append(("The slowest click", max(clicks), aim))
                    rows.append((f"Saving those {CLICKS} judgements", save_seconds(page), 3))
        finally:
            server.terminate()
    print(f"\nAn empty Prefect flow takes {empty:.1f} seconds.\n")
    print("| Work | Seconds | Share of the empty flow | Aim |\n|---|--:|--:|--:|")
    for name, seconds, aim in rows:
        print(f"| {name} | {seconds:.2f} | 1/{empty / seconds:.1f} | 1/{aim} |")


if __name__ == "__main__":
    main()
