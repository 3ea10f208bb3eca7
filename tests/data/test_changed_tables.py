"""A clean table of each kind, changed as people change it, gives the clean result or a refusal that says where."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import bayes_engine as be
from bayes_engine.data.table import label_key

TODAY = "2026-01-01"
UNKNOWN_NAMES = ["Xq", "Feld 7", "zz_var", "Colonne B"]


class Kind(NamedTuple):
    """A clean `table` and how to `read` it as plain values.

    `headers` has other names for some columns, and `scaled` has headers with the factor that goes with each. `label`
    is a column of labels, and each column in `roles` bears on the result.
    """

    table: pd.DataFrame
    read: Callable
    headers: dict
    scaled: dict
    label: str
    roles: list


def plain(frame):
    def cell(value):
        return "" if pd.isna(value) else f"{value:.3f}" if isinstance(value, int | float) else label_key(str(value))

    return sorted(tuple(map(cell, row)) for row in frame.astype(object).to_numpy().tolist())


def per_hour(unit):
    return {"thousands of hours": 1000, "hundreds of hours": 100, "minutes": 1 / 60}.get(unit, 1)


def lives(rng):
    hours = (1000 * rng.weibull(2, 40)).round() + 1
    table = pd.DataFrame({"hours": hours, "status": rng.choice(["Failed", "Censored"], 40)})
    table = table.assign(count=rng.geometric(0.4, 40), entry=(hours * rng.uniform(0, 0.9, 40)).round())

    def read(source):
        found = be.read_lives(source)
        frame = found.to_frame()[["lower", "upper", "count", "entry"]]
        return plain(frame * [per_hour(found.time_unit), per_hour(found.time_unit), 1, per_hour(found.time_unit)])

    headers = {"hours": ["Time", "TSN", "Age (h)", "Component Hrs"], "status": ["State", "Censoring Indicator"]}
    headers |= {"count": ["Frequencies", "Qty", "Number in State", "Units"], "entry": ["Age at entry", "Start"]}
    scaled = {"count": [("Count (000s)", 1000)], "entry": [("Entry (minutes)", 1 / 60), ("Entry (x1000 h)", 1000)]}
    return Kind(table.assign(site=rng.choice(["North", "South"], 40)), read, headers, scaled, "status", list(table))


def repairs(rng):
    rows = []
    for unit in range(6):
        ages = np.sort(rng.choice(np.arange(1, 900), rng.integers(2, 6), replace=False))
        rows += [(f"Pump {unit}", age, "repair", rng.integers(1, 4)) for age in ages]
        rows += [(f"Pump {unit}", 900 + unit, "end", 0)]
    table = pd.DataFrame(rows, columns=["machine", "hours", "event", "count"])

    def read(source):
        found = be.read_recurrences(source)
        return plain(found.to_frame().eval(f"time = time * {per_hour(found.time_unit)}"))

    headers = {"machine": ["System", "Asset ID", "Crusher No"], "hours": ["Age", "Hour meter", "Engine hours"]}
    headers |= {"event": ["Work type", "Action"], "count": ["Frequency", "Failures", "Qty"]}
    scaled = {"hours": [("Thousands of Hours", 1000), ("Time (min)", 1 / 60)]}
    return Kind(table, read, headers, scaled, "machine", list(table))


def readings(rng):
    ages = np.cumsum(rng.integers(20, 40, (4, 12)), axis=1).ravel()
    table = pd.DataFrame({"engine": np.repeat(["Ea1", "Eb2", "Ec3", "Ed4"], 12), "hours": ages})

    def read(source):
        found = be.read_readings(source)
        return plain(found.frame.eval(f"time = time * {per_hour(found.time_unit)}"))

    headers = {"engine": ["ESN", "Engine S/N", "Specimen Number", "Tail"], "hours": ["TSN", "Hours since new", "Age"]}
    scaled = {"hours": [("Hours (x100)", 100), ("Time (min)", 1 / 60)]}
    return Kind(table.assign(EGTM=rng.normal(30, 2, 48).round(1)), read, headers, scaled, "engine", list(table))


def parts(rng):
    table = pd.DataFrame({"part": [f"Disc {j}" for j in range(8)], "module": np.repeat(["Fan", "Core"], 4)})
    table = table.assign(limit=rng.integers(15, 30, 8) * 1000, age=rng.integers(1, 14_000, 8))
    table = table.assign(price=rng.integers(50, 900, 8) * 1000, quantity=[1, 1, 2, 1, 24, 1, 1, 3])
    headers = {"part": ["Description", "LLP"], "module": ["Assembly"], "limit": ["Life limit", "Max cycles"]}
    headers |= {"age": ["CSN", "Cycles flown"], "price": ["List price", "CLP", "Cost"], "quantity": ["Qty", "QPA"]}
    scaled = {"price": [("Price ($000)", 1e3), ("Price (MUSD)", 1e6), ("Price, USD thousands", 1e3)]}
    scaled |= {"limit": [("Limit (000)", 1e3), ("Limit (kcycles)", 1e3)], "age": [("CSN (x100)", 100)]}
    return Kind(table, lambda source: plain(be.read_parts(source).frame), headers, scaled, "module", list(table))


def export(name, headers, scaled, label, roles):
    def kind(_, tables):
        def read(source):
            fleet = be.read_fleet(**tables | {name: source}, today=TODAY)
            washes = {label_key(unit): own for unit, own in fleet.margins.events.items()}
            frames = (fleet.engines.reset_index(), fleet.visits.drop(columns="currency", errors="ignore"))
            prices = sorted(own.frame["cost"].sum().round() for own in fleet.parts.values())
            return (
                [plain(own.astype(object)) for own in frames],
                fleet.removals.failures,
                len(fleet.margins),
                washes,
                prices,
            )

        return Kind(tables[name], read, headers, scaled, label, roles)

    return kind


EXPORTS = {
    "installations": (
        {"ESN": ["Engine S/N"], "Installed": ["Date On"], "Removed": ["Date Off"], "Removal reason": ["Cause"]},
        {"CSN at install": [("CSN at install (000)", 1000)]},
        "Removal reason",
        ["ESN", "Aircraft", "Position", "Rating", "Installed", "Removed", "Removal reason", "CSN at install"],
    ),
    "utilisation": (
        {"Aircraft": ["Tail"], "Month": ["Period"], "Cycles": ["FC", "Landings"]},
        {"Cycles": [("Cycles (x100)", 100)], "Hours": [("Flight time (min)", 1 / 60)]},
        "Aircraft",
        ["Aircraft", "Month", "Cycles"],
    ),
    "visits": (
        {"Inducted": ["Shop In"], "Released": ["Date out"], "Workscope": ["Scope of work", "Level"]},
        {"Cost": [("Invoice (kUSD)", 1e3), ("Cost ($M)", 1e6)], "LLP cost": [("LLP cost ($000)", 1e3)]},
        "Workscope",
        ["ESN", "Inducted", "Released", "Workscope"],
    ),
    "margins": (
        {"Flight time": ["Timestamp"], "Phase": ["Regime"], "Parameter": ["Param Name"]},
        {},
        "Phase",
        ["Aircraft", "Position", "Flight time", "Parameter", "Value"],
    ),
    "washes": ({"Aircraft": ["Reg"], "Date": ["Wash Date"]}, {}, "Aircraft", ["Aircraft", "Position", "Date"]),
    "parts": (
        {"Part": ["Description"], "Price": ["List Price"], "As of": ["Status Date"]},
        {"Price": [("Price ($000)", 1e3)], "Limit 27k": [("Limit 27k (000)", 1e3)]},
        "Module",
        ["ESN", "Part", "Module", "Limit 27k", "Cycles at 27k", "As of"],
    ),
}


def pick(rng, options):
    return list(options)[rng.integers(len(options))]


def another_header(kind, rng):
    column = pick(rng, kind.headers)
    return kind.table.rename(columns={column: pick(rng, kind.headers[column])})


def a_unit_or_multiple(kind, rng):
    if not kind.scaled:
        return kind.table
    header, factor = pick(rng, kind.scaled[column := pick(rng, kind.scaled)])
    return kind.table.assign(**{column: kind.table[column].astype(float) / factor}).rename(columns={column: header})


def a_copy_appended(kind, rng):
    return pd.concat([kind.table, kind.table[: pick(rng, [len(kind.table), len(kind.table) // 2 + 1])]])


def a_subtotal(kind, rng):
    table, place = kind.table, rng.integers(len(kind.table))
    label = pick(rng, ["Total", "Subtotal", "Grand Total", f"{table[kind.label].dropna().iloc[0]} Total"])
    sums = table[: place + 1].sum(numeric_only=True).to_dict() | {kind.label: label}
    row = table[place : place + 1].assign(**sums) if rng.random() < 0.5 else pd.DataFrame([sums])
    return pd.concat([table[:place], row, table[place:]])[list(table)]


def a_label_in_another_case(kind, rng):
    labels, change = kind.table[kind.label].astype(object), pick(rng, [str.swapcase, str.lower, " {} ".format])
    changed = labels.map(change, na_action="ignore")
    return kind.table.assign(**{kind.label: labels.where(rng.random(len(labels)) < 0.7, changed)})


def an_unknown_name(kind, rng):
    return kind.table.rename(columns={pick(rng, kind.roles): pick(rng, UNKNOWN_NAMES)})


CHANGES = [another_header, a_unit_or_multiple, a_copy_appended, a_subtotal, a_label_in_another_case, an_unknown_name]


def check(kind, change, rng, clean, path):
    changed = change(kind, rng)
    changed.to_csv(path, index=False)
    try:
        assert kind.read(pick(rng, [changed, path])) == clean, list(changed)
    except be.DataError as error:
        renamed = [name for name in changed if name not in kind.table]
        assert change is not a_label_in_another_case
        assert re.search(r"rows? \d+", str(error)) or any(name in str(error) for name in renamed), error


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("make", [lives, repairs, readings, parts])
def test_a_single_table(make, change, tmp_path):
    for rng in map(np.random.default_rng, range(20)):
        kind = make(rng)
        check(kind, change, rng, kind.read(kind.table), tmp_path / "table.csv")


@pytest.fixture(scope="module")
def tables():
    return be.simulate.exports(aircraft=3, years=9, read_every=40).tables


@pytest.mark.parametrize("name", EXPORTS)
def test_an_airlines_exports(name, tables, tmp_path):
    kind = export(name, *EXPORTS[name])(None, tables)
    clean = kind.read(kind.table)
    for change in CHANGES:
        for rng in map(np.random.default_rng, range(12 if change is an_unknown_name else 3)):
            check(kind, change, rng, clean, tmp_path / "table.csv")
