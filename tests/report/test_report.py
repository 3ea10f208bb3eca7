import os
import re
import shutil
import subprocess

import pandas as pd
import pytest
from scipy import stats

import bayes_engine as be
from bayes_engine.common.display import percent, rounded

NAMES = ["<b>7</b>", "=1+1", "$a$", "00123", r"$\oops$"]


@pytest.fixture(scope="module")
def zone():
    return be.critical_zone({name: stats.norm(20 + 9 * j, 5) for j, name in enumerate(NAMES)})


@pytest.fixture(scope="module")
def page(fits, zone, tmp_path_factory):
    plan = be.replacement_interval(fits("Weibull").life(), 1, 10)
    return be.report(plan, zone, path=tmp_path_factory.mktemp("report") / "report.html")


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        (rounded(1598.3, 12), "1,600"),
        (rounded(0.0011769), "0.00118"),
        (rounded(0.99996), "1.00"),
        (percent(0.9996), "99.96%"),
        (percent(2e-6), "1 in 500,000"),
    ],
)
def test_digits(shown, expected):
    assert shown == expected


def test_the_report_opens_with_the_advice_and_needs_no_network(page, fits):
    text = page.read_text(encoding="utf-8")
    order = [
        "Replace at age 28",
        "How sure",
        "Point estimates would have",
        "Evidence",
        "Models, assumptions and priors",
        "“Replacement interval” and the prior",
        fits("Weibull").data_hash,
    ]
    assert [text.index(part) for part in order] == sorted(text.index(part) for part in order)
    assert not re.search(r'(src|href)="(?!data:|#)|<script|<link', text) and "94 failures and 73 suspensions" in text


def test_users_text_stays_text(page, zone):
    text = page.read_text(encoding="utf-8")
    assert "<b>7</b>" not in text and all(f"<td>{name}</td>" in text for name in ["&lt;b&gt;7&lt;/b&gt;", *NAMES[1:]])
    assert "<b>7</b>" not in zone._repr_html_() and zone.to_frame().index.tolist() == NAMES
    labels = be.plot(zone).axes[0].get_yticklabels()
    assert [label._preprocess_math(label.get_text())[0].removesuffix(" (alarm)") for label in labels] == NAMES


def test_every_fit_and_life_has_a_plot_with_labelled_axes(any_fit):
    for thing in (any_fit, any_fit.life()):
        picture = be.plot(thing)
        assert picture.png(50).startswith(b"\x89PNG") and all("(" in ax.get_xlabel() for ax in picture.axes)


def test_a_decision_from_a_fit_that_fails_its_review_carries_the_warning(tmp_path):
    fit = (
        be.Weibull()
        .fit(
            pd.concat([be.simulate.lives(150, 0.6, 3000, 2000), be.simulate.lives(300, 8, 1200, 2000, seed=2)]),
            progress=False,
        )
        .accept_misfit()
    )
    text = be.report(be.replacement_interval(fit.life(), 1, 10), path=tmp_path / "r.html").read_text(encoding="utf-8")
    assert text.index("failed its review (posterior predictive") < text.index("How sure")
    assert "do not rely" in repr(be.replacement_interval(be.diagnose(fit).flagged_fit().life(), 1, 10))


PROBE = """<iframe id=f src=report.html style="width:{width}px;height:900px;border:0"></iframe><script>
f.onload = () => {{ const d = f.contentDocument, root = d.documentElement;
const loaded = [...d.images].filter(i => i.naturalWidth).length;
document.title = ['RESULT', root.scrollWidth - root.clientWidth, loaded, d.images.length].join(' '); }};</script>"""


@pytest.mark.slow
@pytest.mark.parametrize("width", [375, 1280])
def test_in_a_browser_every_picture_loads_and_nothing_overflows(page, tmp_path, width):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("Chromium is not on the PATH")
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]
    flags += ["--allow-file-access-from-files", f"--user-data-dir={tmp_path / 'profile'}"] + ["--no-sandbox"] * (
        hasattr(os, "geteuid") and os.geteuid() == 0
    )
    (probe := page.with_name(f"probe{width}.html")).write_text(PROBE.format(width=width))
    shown = subprocess.run(
        [browser, *flags, "--dump-dom", probe.as_uri()], capture_output=True, text=True, timeout=120
    ).stdout
    assert re.search(r"RESULT (\d+) (\d+) (\d+)", shown).groups() == ("0", "7", "7")  # 3 plots and 4 equations
    subprocess.run(
        [browser, *flags, f"--print-to-pdf={tmp_path / 'r.pdf'}", page.as_uri()], capture_output=True, timeout=120
    )
    assert 2 <= len(re.findall(rb"/Type\s*/Page\b", (tmp_path / "r.pdf").read_bytes())) <= 8
