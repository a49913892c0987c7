"""Draws the manual's pictures of the product, all unless some are named. The screenshots need Chromium."""

import contextlib
import os
import re
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from playwright.sync_api import expect, sync_playwright

import countfree
from countfree.scenes.built_in import room

IMAGES = Path(__file__).absolute().parents[1] / "images"


def screenshot(address, name, shown):
    """Once the status line has the text `shown`."""
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        page = browser.new_page(viewport={"width": 1480, "height": 920})
        page.goto(address)
        expect(page.locator(".status")).to_contain_text(shown, timeout=600_000)
        page.wait_for_timeout(3000)
        page.screenshot(path=IMAGES / name, full_page=True)
        browser.close()


def concepts():
    with contextlib.chdir(IMAGES):
        runpy.run_path(str(IMAGES.parent / "scripts/draw_concepts.py"))


def demo():
    shutil.copy(countfree.run_demo().picture, IMAGES)


def live_view():
    depth_m, reflectance = room(90, 150)
    views = [np.s_[:, first : first + 120] for first in range(10, 30, 5)]
    scenes = [countfree.Scene.from_depth(depth_m[each], 60, 2, reflectance[each]) for each in views]
    pulse = countfree.Calibration(countfree.Pulse.gaussian(1e-9))
    countfree.save_capture(
        "room.h5", countfree.iter_simulate(scenes, countfree.SensorConfig(focus=True), pulse)
    )
    with countfree.view("room.h5") as address:
        screenshot(address, "live-view.png", "Frame 0")


def live_board():
    """That of the tutorial, whose last cell would end the view."""
    cells = (IMAGES.parent / "tutorials/virtual_board.py").read_text().split("# %%\n")
    exec("".join(cells[:-1]), names := {})
    with names["running"], countfree.view(names["sensor"], names["settings"], source="pins") as address:
        screenshot(address, "live-board.png", re.compile(r"Frame [2-9]\d"))


def icesat2():
    """It needs the measurements, as the tests do."""
    photons = Path(os.environ["COUNTFREE_TEST_DATA"], "icesat2/photons.csv")
    result = countfree.decode(countfree.replay(photons), returns=2)
    countfree.plot_result(result, IMAGES / "icesat2.png", photons=photons)


PICTURES = {each.__name__: each for each in (concepts, demo, live_view, live_board, icesat2)}
with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    for name in sys.argv[1:] or PICTURES:
        PICTURES[name]()
