"""What an open dashboard costs the demo: the same seeds without one, and with Chromium playing every tile.

    python -m benchmarks.dashboard_cost [--seeds 3] [--duration 20s] [further flags for `layercast demo`]

It needs the dev extra, chromium on PATH and an otherwise idle machine. It exits 1 if mean layers fall by a
point or more.
"""

import argparse
import asyncio
import json
import os
import re
import shutil
import sys
import tempfile
from statistics import fmean
from typing import Any

from playwright.async_api import Browser, async_playwright

LIMIT_POINTS = 1.0
SETTINGS = {
    "lockstep, ew-idnc, 25 slots": [],
    "periodic, adaptive, 1350k": ["--feedback", "periodic", "--scheduler", "adaptive", "--rate", "1350k"],
}
_FRAMES = "[...document.querySelectorAll('video')].map((v) => v.getVideoPlaybackQuality().totalVideoFrames)"


async def run_demo(flags: list[str], browser: Browser | None) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        demo = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "layercast", "demo", "--json", "--no-side-by-side", "--out", folder),
            *flags,
            *(["--dashboard", "0"] if browser else []),
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.PIPE,
        )
        try:
            if browser:
                await watch(browser, demo)
            report, log = await demo.communicate()
        finally:
            if demo.returncode is None:
                demo.terminate()
                await demo.communicate()
    if demo.returncode:
        sys.exit(log.decode())
    return dict(json.loads(report))


async def watch(browser: Browser, demo: asyncio.subprocess.Process) -> None:
    assert demo.stderr is not None
    log = b""
    while not (link := re.search(rb"http://\S+", log)):
        log += await demo.stderr.readline() or sys.exit(log.decode())
    async with await browser.new_page(viewport={"width": 1280, "height": 900}) as page:
        await page.goto(link[0].decode())
        await page.locator("body[data-connection=ended]").wait_for(timeout=0)
        frames = await page.evaluate(_FRAMES)
    if not frames or not all(frames):
        sys.exit(f"a tile played nothing, so this run proves nothing: {frames}")


async def measure(seeds: int, flags: list[str], chromium: str) -> bool:
    print(f"{'setting':<30}{'layers without':>16}{'with':>8}{'change':>8}{'worst seed':>12}{'time':>8}")
    within = True
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=chromium, chromium_sandbox=os.geteuid() != 0
        )
        for name, setting in SETTINGS.items():
            closed, opened = [], []
            for seed in range(1, seeds + 1):
                closed.append(await run_demo([*setting, *flags, "--seed", str(seed)], None))
                opened.append(await run_demo([*setting, *flags, "--seed", str(seed)], browser))
            before, after = ([run["mean_layers_pct"] for run in runs] for runs in (closed, opened))
            changes = [new - old for old, new in zip(before, after, strict=True)]
            time = sum(run["wall_time"] for run in opened) / sum(run["wall_time"] for run in closed)
            print(
                f"{name:<30}{fmean(before):>15.2f}%{fmean(after):>7.2f}%{fmean(changes):>+8.2f}"
                f"{min(changes):>+12.2f}{time:>7.3f}x",
                flush=True,
            )
            within &= fmean(changes) > -LIMIT_POINTS
    print(f"{os.cpu_count()} cores, load average {os.getloadavg()[1]:.1f}")
    return within


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
    parser.add_argument("--seeds", type=int, default=3, choices=range(1, 101), metavar="N")
    parser.add_argument("--duration", default="20s", metavar="TIME")
    args, flags = parser.parse_known_args()
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        parser.error("chromium is not on PATH; install it")
    return 0 if asyncio.run(measure(args.seeds, ["--duration", args.duration, *flags], chromium)) else 1


if __name__ == "__main__":
    sys.exit(main())
