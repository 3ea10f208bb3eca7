import io

import numpy as np
import pandas as pd
import pytest

import bayes_engine as be

INF = np.inf


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "lives.csv").write_text(text, encoding="utf-8")
        return be.read_lives(tmp_path / "lives.csv", **options)

    return read


def rows(lives):
    return np.column_stack([lives.lower, lives.upper, lives.count, lives.entry]).tolist()


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("TSO/h,Status\n10,F\n20,suspended", {}, [[10, 10, 1, 0], [20, INF, 1, 0]]),
        (
            "Number in State,Last Inspected,State F or S,State End Time (hr)\n2,0,F,5\n3,5,F,9\n1,7,F,7\n4,9,S,9",
            {},
            [[0, 5, 2, 0], [5, 9, 3, 0], [7, 7, 1, 0], [9, INF, 4, 0]],
        ),
        ("Start,End,Freq\n*,5,2\n5,9,3\n9,*,4", {}, [[0, 5, 2, 0], [5, 9, 3, 0], [9, INF, 4, 0]]),
        ("id,start,stop,event\na,0,5,0\na,5,9,1", {}, [[5, INF, 1, 0], [9, 9, 1, 5]]),
        ("id,start,end,event\na,0,5,0\na,5,9,1", {"entry": "start", "time": "end"}, [[5, INF, 1, 0], [9, 9, 1, 5]]),
        (
            "Installed,Removed\n2024-01-01,2024-01-31\n13/01/2024,",
            {"as_of": "2024-01-31"},
            [[30, 30, 1, 0], [18, INF, 1, 0]],
        ),
        ("Installed,Removed\n01/02/2024,01/03/2024", {"dayfirst": False}, [[1, 1, 1, 0]]),
        ("time,censor\n10,1\n20,0", {"failed": 0}, [[10, INF, 1, 0], [20, 20, 1, 0]]),
        ('time,status\n"1,234",F', {"decimal": "."}, [[1234, 1234, 1, 0]]),
        ("time;status\n1.234;F\n2,5;S", {}, [[1234, 1234, 1, 0], [2.5, INF, 1, 0]]),
        ("hours\n1,5\n2,25", {}, [[1.5, 1.5, 1, 0], [2.25, 2.25, 1, 0]]),
        ("time,status\n(h),\n10,F", {}, [[10, 10, 1, 0]]),
        ("Hours,Cycles,State\n10,4,F", {"time": "cycles"}, [[4, 4, 1, 0]]),
        ("Exported,2024-01-01\nFleet A\n\ntime,status\n1,F\n,\n2,S", {}, [[1, 1, 1, 0], [2, INF, 1, 0]]),
    ],
)
def test_layouts(read, text, options, expected):
    assert rows(read(text, **options)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lower,upper\n1,2\n5,3", "row 3, column 'upper'.*below the lower"),
        ("time,status\n1,F\n\n-5,F", "row 4, column 'time'.*negative"),
        ("time,status\n1,F\nabc,F", "row 3, column 'time': 'abc' is not a number"),
        ("time,status\n1,F\n2,broke", "row 3, column 'status': 'broke'"),
        ("time,status\n1,F\n,S", "row 3, column 'time': an empty cell"),
        ("time,status\n1,F\n2,", "row 3, column 'status'"),
        ("time,censor\n1,0\n2,1", "failed=1 or failed=0"),
        ("time,flag\n1,0\n2,1", "status='flag'"),
        ("time,result\n1,kaputt\n2,läuft", "status='result'"),
        ('time,status\n"1,234",F', "two ways.*decimal="),
        ("time;status\n1.234;F\n950;S", "two ways.*decimal="),
        ("time;status\n1,5;F\n2.5;S", "decimal comma"),
        ("Installed,Removed\n01/02/2024,03/04/2024", "two ways.*dayfirst="),
        ("Installed,Removed\n2024-01-02,", "as_of="),
        ("Hours,Cycles,Status\n1,2,F", "Pass time="),
        ("id,start,end,event\na,0,5,0\na,5,9,1", "entry=.*lower="),
        ("time,status,count\n1,F,2.5", "whole number"),
        ("time,status,entry\n1,F,2", "later than"),
        ("id,start,stop,event\na,0,5,1\na,5,9,0", "row 3.*follows the end"),
        ("time,status\n1,5,F\n2,S", "row 2: cell 3 has no header"),
        ('time,status,note\n1,F,"a\n2,F,b\n3,S,c', "quot"),
        ("time,status\n0,F", "age 0"),
        ("1517\n1202", "suspensions=.*all_failed"),
        ("time,time,status\n1,2,F", "two columns"),
        ("id,time\na,5\nb,7\nTotal,12", "row 4.*totals"),
        ("10,1\n20,2", "one number or two"),
        ("time,status", "no rows"),
        ("", "empty"),
        ("time,removal reason\n1,bird", "row 2.*'bird' is not a known removal reason"),
    ],
)
def test_what_is_wrong_or_doubtful_is_refused_by_name(read, text, message):
    with pytest.raises(be.DataError, match=message):
        read(text)


def test_removal_reasons_are_mapped_and_counted(read):
    text = "TSO/h,Removal reason\n1,Performance degradation\n2,LLP\n3,FOD\n4,AD/SB\n5,Lease period end"
    assert (read(text).failures, read(text).suspensions) == (2, 3)
    lives = read(text, reasons=be.REMOVAL_REASONS)
    assert (lives.failures, lives.suspensions, lives.source.left_out) == (1, 2, 2)
    assert (
        "FOD 1 (exclusion)" in lives.sentence()
        and "time from “TSO/h”" in lives.sentence()
        and lives.time_unit == "hours"
    )
    assert read(text, reasons={"fod": "suspension"}).failures == 1


@pytest.mark.parametrize("seed", range(60))
def test_any_ordinary_way_of_saving_reads_the_same(tmp_path, seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    time, failed = np.round(rng.lognormal(7, 1.5, 12), 2) + 0.25, rng.random(12) < 0.5
    delimiter, comma, grouped = pick(",", ";", "\t"), pick(True, False), pick("", ",")
    numbers = [f"{t:{grouped}.2f}".translate(str.maketrans(".,", pick(",.", ",\u00a0")) if comma else {}) for t in time]
    frame = pd.DataFrame({pick("time", " TSO/h ", "Time (h)", "HOURS"): numbers})
    frame[pick("status", "State ")] = np.where(failed, *pick(("F", "S"), ("Failed", " censored")))
    frame["Base °"], frame["S/N"] = "Zürich, CH", "00123"
    frame, path = frame[list(rng.permutation(frame.columns))], tmp_path / "saved.txt"
    if seed % 6:
        lines = frame.to_csv(index=False, sep=delimiter, lineterminator="\n").split("\n")
        lines.insert(rng.integers(1, 12), pick("", delimiter * 3))
        lines[:0] = pick([], ["Removals 2024", ""], ["Fleet report" + delimiter * 3], [f"sep={delimiter}"])
        path.write_bytes(
            pick("\n", "\r\n", "\r").join(lines).encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"))
        )
    else:
        buffer = io.BytesIO()
        frame.to_excel(buffer, index=False, startrow=pick(0, 3), startcol=pick(0, 2), engine="openpyxl")
        path.write_bytes(buffer.getvalue())
    lives = be.read_lives(path)
    np.testing.assert_allclose(lives.lower, time)
    assert (
        (lives.failed == failed).all()
        and set(lives.column("base")) == {"Zürich, CH"}
        and set(lives.column("S/N")) == {"00123"}
    )


def test_unreadable_files_and_limits(tmp_path, read, monkeypatch):
    for content, message in (
        (b"PK\x03\x04junk", "workbook"),
        (b"\xd0\xcf\x11\xe0", "xlsx"),
        (bytes(range(256)) * 9, "not text"),
    ):
        (tmp_path / "file").write_bytes(content)
        with pytest.raises(be.DataError, match=message):
            be.read_lives(tmp_path / "file")
    with pytest.raises(be.DataError, match="Cannot read"):
        be.read_lives(tmp_path / "absent.csv")
    with pytest.raises(be.DataError, match="rows is past the limit of 5,000,000"):
        be.read_lives(pd.DataFrame({"time": np.ones(5_000_001)}))


XLSX = "15_3_Minitab_Starter_Dataset.xlsx"


@pytest.mark.parametrize(
    ("name", "options", "n", "failures", "shape", "scale", "loglik"),
    [
        ("daTEST.csv", {"suspensions": "dasuspendedTEST.csv"}, 1762, 3, 4.205243, 7421.174, -42.185264),
        ("dataDF2.csv", {}, 231152, 360, 3.661670, 6754.484, -5005.1050),
        ("ShockAbsorber.csv", {}, 38, 11, 3.160470, 27718.72, -123.995361),
        ("ShockAbsorber.csv", {"status": "Failure Mode", "failed": "Mode1"}, 38, 7, 3.383946, 31205.80, -81.497976),
        ("ShockAbsorber.csv", {"status": "Failure Mode", "failed": "Mode2"}, 38, 4, 2.822211, 40865.86, -49.636145),
        ("CircuitPack06.csv", {}, 9986, 165, 0.389863, 2.165523e8, -1298.715771),
        ("CircuitPack06.csv", {"where": {"Vendor Number": "V1"}}, 4993, 96, 0.320666, 2.19121e9, -759.467322),
        ("CircuitPack06.csv", {"where": {"Vendor Number": "V2"}}, 4993, 69, 2.263920, 72547.17, -506.451439),
        (XLSX, {"failed": 1}, 80, 74, 2.753492, 10147.17, -712.887320),
        (XLSX, {"failed": 0}, 80, 6, 3.107629, 23134.39, -72.056580),
    ],
)
def test_files_as_their_authors_saved_them(public, name, options, n, failures, shape, scale, loglik):
    options = {key: public / "raw" / value if key == "suspensions" else value for key, value in options.items()}
    lives = be.read_lives(public / "raw" / name, **options)
    found = be.Weibull().mle(lives)
    assert (lives.failures + lives.suspensions, lives.failures) == (n, failures)
    assert found.params == pytest.approx({"shape": shape, "scale": scale}, rel=1e-4) and found.loglik == pytest.approx(
        loglik, abs=1e-4
    )


def test_minitabs_censor_column_is_not_guessed(public):
    with pytest.raises(be.DataError, match="failed=1 or failed=0"):
        be.read_lives(public / "raw" / XLSX)
