import json
import shutil

import openpyxl
import pytest
from distributed import LocalCluster
from typer.testing import CliRunner

import bayes_engine as be
from bayes_engine.cli import app
from bayes_engine.study import sections
from bayes_engine.study.schema import LifeSpec


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


@pytest.fixture
def study(root, tmp_path):
    return shutil.copytree(root / "models/replacement_interval", tmp_path / "study") / "study.toml"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_a_run_writes_everything_and_its_fit_can_be_reviewed(study, tmp_path):
    result = command("run", study, "-o", tmp_path / "out")
    assert result.exit_code == 0 and "Replace at age 28" in result.stdout
    assert {path.name for path in (tmp_path / "out").iterdir()} == {
        "report.html",
        "results.json",
        "tables.xlsx",
        "weibull.nc",
    }
    results = json.loads((tmp_path / "out/results.json").read_text())
    assert results["ok"] and results["decisions"]["interval"]["interval"] == pytest.approx(28.4, rel=0.03)
    review = command("review", tmp_path / "out/weibull.nc", "-o", tmp_path / "review.html")
    assert review.exit_code == 0 and "PASS  R-hat" in review.stdout and (tmp_path / "review.html").exists()


@pytest.mark.slow
def test_a_backtest_may_spell_out_its_models(study, tmp_path):
    tables = '[{ model = "WeibullMixture", parts = 1, immune = true, title = "weak" }, "Lognormal"]'
    section = f'\n[decisions.trial]\nkind = "backtest"\nrecords = "cracks"\nmodel = {tables}\n'
    study.write_text(study.read_text() + section)
    assert list(be.run_study(study, tmp_path / "out", progress=False).decisions["trial"].loss.index) == [
        "weak",
        "Lognormal",
    ]
    edit(study, "parts = 1", "prts = 1")
    with pytest.raises(be.DataError, match="unknown key 'prts'"):
        be.run_study(study, tmp_path / "out", progress=False)


def test_a_life_may_be_that_of_a_new_unit(fits):
    life = sections.life(LifeSpec(fit="curve", new=True, limited=3000), {"curve": fits("FleetCurve")}, {})
    assert life.origin == "new" and life.predictive.ppf(0.9) == 3000


@pytest.mark.parametrize("name", ["run", "review"])
def test_help_and_a_missing_argument_are_answered(name):
    assert command(name, "--help").exit_code == 0
    assert command(name).exit_code == 2 and "Missing argument" in command(name).output


def test_a_failed_fit_is_written_with_status_3(study, tmp_path):
    study.write_text("accept_misfit = true\n" + study.read_text() + "\n[sampling]\ndraws = 40\n")
    assert (
        command("run", study, "-o", tmp_path / "out").exit_code
        == command("review", tmp_path / "out/weibull.nc").exit_code
        == 3
    )
    assert (
        "do not rely" in json.loads((tmp_path / "out/results.json").read_text())["decisions"]["interval"]["warnings"][0]
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("failure_cost", "failure_cots", "Did you mean 'failure_cost'"),
        ("[decisions.", "[decision.", "Did you mean 'decisions'"),
        ("planned_cost = 1", 'planned_cost = "one"', "planned_cost = 'one'"),
        ("planned_cost = 1", "", "needs planned_cost"),
        ("planned_cost = 1", "planned_cost = -1", "[decisions.interval] planned_cost must be above 0"),
        ('"Weibull"', '"Weibul"', "Did you mean 'Weibull'"),
        ('life = "weibull"', 'life = "other"', "life names 'other'"),
        ('data = "cracks"', 'data = "cracks"\npriors.shap = [1, 2]', "Did you mean 'shape'"),
        ("turbine_cracks.csv", "absent.csv", "Cannot read"),
        ("[fits.weibull]", "[fits.weibull", "not valid TOML"),
        ("fits.weibull", 'fits."../x"', "becomes a file's"),
    ],
)
def test_a_bad_study_gives_one_line(study, tmp_path, old, new, message):
    edit(study, old, new)
    result = command("run", study, "-o", tmp_path / "out", "--quiet")
    assert result.exit_code == 2 and message in result.stderr and result.stderr.count("\n") == 1
    assert not (tmp_path / "out/report.html").exists()


def test_an_unwritable_folder_and_a_foreign_file_give_one_line(study):
    for result, message in (
        (command("run", study, "-o", study / "out"), "Cannot write"),
        (command("review", study), "not a NetCDF fit"),
    ):
        assert result.exit_code == 2 and message in result.stderr and result.stderr.count("\n") == 1


@pytest.mark.slow
def test_an_interrupted_run_keeps_earlier_results_and_resumes(study, tmp_path, monkeypatch):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    out = tmp_path / "out"
    command("run", study, "-o", out)
    earlier = contents(out)
    edit(study.with_name("turbine_cracks.csv"), ",73", ",74")
    with monkeypatch.context() as patch:
        patch.setattr(sections, "decision", interrupt)
        result = command("run", study, "-o", out)
    assert result.exit_code == 130 and "Fitting weibull" in result.stderr and contents(out) == earlier
    assert (
        "Reusing the saved fit" in command("run", study, "-o", out).stderr
        and be.load(out / "weibull.nc").data.suspensions == 74
    )
    edit(study, 'data = "cracks"', 'data = "cracks"\npriors.shape = { between = [1, 3], mass = 0.8 }')
    assert "Fitting weibull" in command("run", study, "-o", out).stderr


@pytest.mark.slow
def test_a_workbook_that_cannot_be_replaced_leaves_every_earlier_result(study, tmp_path):
    out = tmp_path / "out"
    command("run", study, "-o", out)
    (out / "tables.xlsx").unlink()
    (out / "tables.xlsx").mkdir()  # which stops even root, as Excel's lock would
    earlier = contents(out)
    edit(study.with_name("turbine_cracks.csv"), ",73", ",74")
    result = command("run", study, "-o", out)
    assert result.exit_code == 2 and "tables.xlsx" in result.stderr and contents(out) == earlier


NAMED = """
[data.margins]
read = "readings"
path = "margins.csv"
[fits.trend]
model = "LinearTrend"
data = "margins"
[decisions.alarms]
kind = "critical_zone"
life = "trend"
"""


@pytest.mark.slow
def test_a_scheduler_changes_nothing_and_names_stay_text(tmp_path):
    names = ["=1+1", "00123", "<b>7</b>", "$a$"]
    frame = be.simulate.margins([200] * 4, slope=-0.1)
    frame.assign(engine=frame["engine"].map(dict(zip(frame["engine"].unique(), names)))).to_csv(
        tmp_path / "margins.csv", index=False
    )
    (tmp_path / "study.toml").write_text(NAMED)
    with LocalCluster(
        host="127.0.0.1", dashboard_address=None, n_workers=1, processes=False, protocol="tcp"
    ) as cluster:
        assert (
            command(
                "run", tmp_path / "study.toml", "-o", tmp_path / "out", "--scheduler", cluster.scheduler_address
            ).exit_code
            == 0
        )
        assert cluster.scheduler.n_tasks == 4 + 4  # each engine's fit, and its forecast
    assert (
        be.load(tmp_path / "out/trend.nc").identity
        == be.LinearTrend().fit(tmp_path / "margins.csv", progress=False).identity
    )
    cells = openpyxl.load_workbook(tmp_path / "out/tables.xlsx").worksheets[0]["A"][1:]
    assert {(cell.value, cell.data_type) for cell in cells} == {(name, "s") for name in names}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["shop_visit", "engine_margin", "control_limits", "module_policy", "critical_zone", "mixed_failures"],
)
def test_every_shipped_study_passes_its_review(root, tmp_path, name):
    results = be.run_study(root / "models" / name / "study.toml", tmp_path, progress=False)
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (
        results.ok
        and "Point estimates would have" in text
        and text.count('src="data:image/png') == len(results.decisions) + len(results.reviews)
    )
    assert text.count('href="data:image/png') >= 5 * len(results.reviews)  # the pictures of the checks
    assert ("and model form" in text) == (name == "mixed_failures")


@pytest.mark.slow
def test_the_study_for_nasas_files(root, public, tmp_path):
    shutil.copytree(public / "cmapss", tmp_path / "CMAPSSData")
    results = be.run_study(
        shutil.copy(root / "models/critical_zone/cmapss.toml", tmp_path), tmp_path / "out", progress=False
    )
    assert results.reviews["paths"].fit.ok and len(results.decisions["scores"].units) == 100


WASHED = """
[sampling]
draws = 300
chains = 2
[data.margins]
read = "readings"
path = "margins.csv"
events = "washes.csv"
[fits.margin]
model = "EngineMargin"
data = "margins"
[lives.never]
fit = "margin"
washes = false
[lives.often]
fit = "margin"
washes = { E01 = 100 }
[decisions.never]
kind = "shop_visit"
life = "never"
max_risk = 0.01
[decisions.often]
kind = "shop_visit"
life = "often"
max_risk = 0.01
"""


@pytest.mark.slow
def test_a_study_reads_a_log_of_washes_and_plans_more(tmp_path):
    table = be.simulate.recorded_margins([1500], washes=400)
    table.drop(columns="wash").to_csv(tmp_path / "margins.csv", index=False)
    table.query("wash == 1")[["engine", "cycles"]].to_csv(tmp_path / "washes.csv", index=False)
    (tmp_path / "study.toml").write_text(WASHED)
    results = be.run_study(tmp_path / "study.toml", tmp_path / "out", progress=False)
    assert results.decisions["often"].cycles > 1.5 * results.decisions["never"].cycles > 0
    assert "Gains in margin" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
