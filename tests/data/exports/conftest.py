"""A small simulated airline, and ways to read it with changes."""

import pytest

import bayes_engine as be


@pytest.fixture(scope="package")
def airline():
    return be.simulate.exports(aircraft=4, years=10, read_every=14, swaps=0.2)


@pytest.fixture
def tables(airline):
    return {name: table.copy() for name, table in airline.tables.items()}


@pytest.fixture(scope="package")
def clean(airline):
    return be.read_fleet(**airline.tables, today=airline.today)


@pytest.fixture(scope="package")
def assert_true_state():
    """The monthly totals do not say on which days an aircraft flew, which leaves a few cycles open."""

    def check(fleet, truth, columns=("cycles_since_new", "cycles_since_restoration", "cycles_to_limit")):
        found = fleet.engines.loc[truth.index]
        assert len(fleet.engines) == len(truth) and found["status"].tolist() == truth["status"].tolist()
        assert found["rating"].fillna("").tolist() == truth["rating"].tolist()
        has_flown = truth["rating"] != ""
        assert (found[list(columns)] - truth[list(columns)])[has_flown].abs().to_numpy().max() <= 10

    return check
