"""Redraw the pictures of the README and the model cards from the shipped studies, or from those named."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import bayes_engine as be

HERE = Path(__file__).parent
PICTURES = {  # for each study: the file, and the fit or decision that it shows
    "replacement_interval": {"cost.png": "interval"},
    "mixed_failures": {"backtest.png": "backtest", "modes.png": "modes"},
    "shop_visit": {"trend.png": "trend", "visit.png": "visit"},
    "engine_margin": {"margin.png": "margin"},
    "control_limits": {"chart.png": "chart"},
    "module_policy": {"policy.png": "uncertain"},
    "critical_zone": {
        "watch_list.png": "alarms",
        "backtest.png": "backtest",
        "fleet_curve.png": "curve",
        "policy.png": "policy",
    },
    "fleet": {"schedule.png": "schedule"},
    "regression": {"life.png": "regression"},
    "repairable": {"repairs.png": "process"},
    "airline": {"plan.png": "plan"},
}


def first_screen(folder: Path) -> None:
    """The top of the demo's report, by Chromium."""
    flags = ["--headless", "--hide-scrollbars", f"--user-data-dir={folder / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # Chromium will not start as root with its sandbox
        flags.append("--no-sandbox")
    picture = f"--screenshot={HERE.parent / 'docs/first_screen.png'}"
    subprocess.run(
        ["chromium", *flags, "--window-size=1000,760", picture, (folder / "report.html").as_uri()], check=True
    )


if __name__ == "__main__":
    for study in sys.argv[1:] or PICTURES:
        with tempfile.TemporaryDirectory() as folder:
            results = be.run_study(HERE / study / "study.toml", folder)
            if study == "airline":
                first_screen(Path(folder))
        things = {name: review.fit for name, review in results.reviews.items()} | results.decisions
        for file, name in PICTURES[study].items():
            be.plot(things[name]).savefig(HERE / study / file, dpi=100)
