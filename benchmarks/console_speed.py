"""The console in Chromium, on a fleet of 10,000 made-up homes on PostgreSQL."""

import shutil
import time

import numpy as np
from playwright.sync_api import sync_playwright

from benchmarks.cluster import cluster_of
from benchmarks.report import report

SITES = 10_000

with cluster_of(SITES) as cluster, sync_playwright() as playwright:
    cluster.first_cycle()
    page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
    page.goto(f"http://127.0.0.1:{cluster.port}")
    page.get_by_label("Key").fill(cluster.key)

    def seconds_until(selector: str, act, *arguments) -> float:
        began = time.perf_counter()
        act(*arguments)
        page.wait_for_function("(selector) => document.querySelector(selector)", arg=selector, timeout=120_000)
        return time.perf_counter() - began

    def go(path: str) -> None:
        page.evaluate("(path) => { location.hash = path; }", path)

    def first_row(site: str) -> str:
        return f"tbody tr:first-child a[href='#/sites/{site}']"

    report("The fleet's page", seconds_until(".tile", page.keyboard.press, "Enter"), "s")
    page.wait_for_function("() => !document.querySelector('.loading')", timeout=120_000)
    report("The list of sites", seconds_until(first_row("home-0"), go, "/sites"), "s")
    names, following = sorted(f"home-{n}" for n in range(SITES)), page.get_by_role("button", name="Next")
    turns = [seconds_until(first_row(names[50 * n]), following.dispatch_event, "click") for n in range(1, 11)]
    report("The next page, median", np.median(turns), "s")
    searches = [seconds_until(first_row(name), page.get_by_label("Search").fill, name) for name in names[-10:]]
    report("A search, median, with the 0.15 s that it waits for more typing", np.median(searches), "s")
    report("A site's page", seconds_until("canvas[width]", go, "/sites/home-77"), "s")
