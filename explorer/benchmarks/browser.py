"""Driving the dashboard in Chromium, for the benchmark and the tests."""

import os
import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

try:
    from playwright.sync_api import Browser, Page, sync_playwright
except ImportError as error:
    raise ImportError('This needs the extra "test": in the repository, pip install ".[test]".') from error

PLOT = "document.querySelector('.kubo .js-plotly-plot')"
IMAGE = f"{PLOT}?.data[0]?.source"
FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


def find_chromium() -> str | None:
    names = (os.environ.get("CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome")
    return next(filter(None, map(shutil.which, names)), None)


@contextmanager
def chromium() -> Iterator[Browser]:
    if (path := find_chromium()) is None:
        raise ValueError("No Chromium was found: install it, or set CHROMIUM to its path.")
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=path, args=FLAGS) as browser,
    ):
        yield browser


@contextmanager
def served(
    cache: Path,
    folder: Path | None = None,
    program: Sequence[str] = (sys.executable, "-m", "explorer"),
    version: Path | None = None,
) -> Iterator[tuple[str, "subprocess.Popen[str]"]]:
    """The command as a user runs it, and the address that it prints. `version` is another checkout to run."""
    command = [*program, "--no-browser", "--port", "0"]
    environment = {**os.environ, "KUBO_EXPLORER_CACHE": str(cache)} | ({"PYTHONPATH": str(version)} if version else {})
    with subprocess.Popen(
        command,
        cwd=folder,
        env=environment,
        stdout=subprocess.PIPE,
        encoding="utf-8",
        errors="replace",
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # so that Ctrl-Break reaches it alone
    ) as process:
        try:
            assert process.stdout is not None
            found = next(filter(None, (re.search(r"http://\S+", line) for line in process.stdout)), None)
            if found is None:
                raise ValueError("The dashboard did not start.")
            yield found.group(), process
        finally:
            _ask_to_stop(process)


def _ask_to_stop(process: "subprocess.Popen[str]") -> None:
    try:
        process.send_signal(getattr(signal, "CTRL_BREAK_EVENT", signal.SIGTERM))
    except OSError:  # Windows without a console
        process.terminate()


class Driver:
    """A user's hands on one page."""

    def __init__(self, page: Page) -> None:
        self.page = page

    def image(self) -> Any:
        return self.page.evaluate(IMAGE)

    def frames(self) -> int:
        return int(self.page.evaluate(f"{PLOT}.dataset.frames"))

    def wait_until_still(self) -> None:
        """Until neither a frame nor plotly's copy of the map has changed for a while."""
        last = None
        while (now := (self.frames(), self.image())) != last:
            last = now
            self.page.wait_for_timeout(600)

    def wait_for_map(self, unlike: str | None = None) -> None:
        self.page.wait_for_function(f"old => {IMAGE} && {IMAGE} !== old", arg=unlike, timeout=120_000)

    def wait_until_complete(self) -> None:
        """Until no sweep has been running for a while."""
        self.wait_for_map()
        self.page.locator(".kubo .nsewdrag").first.wait_for(state="attached")  # plotly comes after the first map
        while True:
            self.page.locator(".kubo-progress").wait_for(state="hidden", timeout=400_000)
            self.page.wait_for_timeout(400)
            if not self.page.locator(".kubo-progress").is_visible():
                return

    def slider(self, label: str) -> Any:
        return self.page.locator(".kubo-slider").filter(has=self.page.get_by_text(label, exact=True))

    def type(self, label: str, value: object) -> None:
        box = self.slider(label).locator("input")
        box.fill(str(value))
        box.press("Enter")

    def track_point(self, label: str, fraction: float) -> tuple[float, float]:
        track = self.slider(label).locator(".noUi-base").bounding_box()
        return track["x"] + fraction * track["width"], track["y"] + track["height"] / 2

    def grab(self, label: str) -> None:
        self.slider(label).locator(".noUi-handle").hover()
        self.page.mouse.down()

    def drag(self, label: str, fraction: float) -> None:
        self.grab(label)
        self.page.mouse.move(*self.track_point(label, fraction), steps=3)
        self.page.mouse.up()

    def press(self, name: str) -> None:
        self.page.locator(".kubo").get_by_role("button", name=name, exact=True).click()

    def choose_model(self, title: str) -> None:
        self.page.locator(".kubo select").first.select_option(label=title)

    def map_point(self, across: float, up: float) -> tuple[float, float]:
        area = self.page.locator('.kubo .nsewdrag[data-subplot="xy"]').bounding_box()
        assert area is not None
        return area["x"] + across * area["width"], area["y"] + (1 - up) * area["height"]

    def zoom(self, start: tuple[float, float], end: tuple[float, float]) -> None:
        self.page.mouse.move(*self.map_point(*start))
        self.page.mouse.down()
        self.page.mouse.move(*self.map_point(*end), steps=4)
        self.page.mouse.up()
