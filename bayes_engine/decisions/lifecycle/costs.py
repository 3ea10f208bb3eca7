"""`Costs`: the prices and the terms under which a fleet is planned."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import TypeAlias

from bayes_engine.common.clock import Day, as_day
from bayes_engine.common.display import listing, rounded
from bayes_engine.common.errors import DataError, choice, number, suggest, within_limit
from bayes_engine.common.files import PathLike, as_path
from bayes_engine.common.shares import Share, bounds, share_range
from bayes_engine.common.toml import parse_toml
from bayes_engine.data.table import as_text, label_key, read_text

FROM_RECORDS = "records"
SIGNS = {"USD": "$", "EUR": "€", "GBP": "£", "$": "$", "€": "€", "£": "£"}
# The fields that may differ between types of engine.
OF_A_TYPE = [
    "visit",
    "unscheduled",
    "restoration",
    "restoration_opens",
    "access",
    "lease_per_day",
    "lease_per_cycle",
    "spare_per_year",
    "scatter",
    "escalation",
    "parts_escalation",
    "invoice_parts_share",
    "shop_days",
    "restored_share",
]
MAX_SHOP_DAYS = 1500
Price: TypeAlias = float | str


@dataclass(frozen=True)
class LeaseReturn:
    """The day on which an engine leaves the fleet, and the condition in which it must be handed back.

    If the engine falls short on that day, it has a last shop visit. A spare or a leased engine takes its position.

    Parameters
    ----------
    date : str or datetime.date
        The day of the return.
    part_life : float, default 0
        The cycles that every life-limited part must have left.
    margin_life : float, default 0
        The cycles that the exhaust gas temperature margin must still last.

    Examples
    --------
    >>> be.LeaseReturn("2030-06-30", part_life=3000).part_life
    3000.0
    """

    date: Day
    part_life: float = 0.0
    margin_life: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "date", as_day(self.date, "The date of a return"))
        for name in ("part_life", "margin_life"):
            object.__setattr__(self, name, number(name, getattr(self, name), least=0))


def _from_mapping(kind: type, given: Mapping[str, object], what: str) -> object:
    known = [one.name for one in fields(kind)]
    for key in given:
        if key not in known:
            raise DataError(f"{what} has an unknown key {key!r}. {suggest(key, known)}")
    if known[0] not in given:
        raise DataError(f"{what} needs {known[0]}.")
    return kind(**given)


def _price(name: str, value: object) -> Price:
    return FROM_RECORDS if isinstance(value, str) and value == FROM_RECORDS else number(name, value, least=0)


def _names(what: str, given: object) -> tuple[str, ...]:
    if not isinstance(given, str | list | tuple | set):
        raise DataError(f"{what} must be a list of modules, not {given!r}.")
    return tuple(map(as_text, [given] if isinstance(given, str) else given))


@dataclass(frozen=True)
class Costs:
    """The prices and the terms under which `lifecycle_plan` plans a fleet.

    Every amount is in today's money, and in the same currency as the prices of the parts.

    Parameters
    ----------
    visit : float
        What every shop visit costs, whatever is done: removal, transport, induction and test.
    unscheduled : float, default 0
        What a removal for damage adds.
    restoration : float, "records", or mapping of str to these, optional
        What a performance restoration adds, or a price for each workscope. A mapping must have every workscope of the
        forecast. With "records", the price and its scatter are estimated from the costs in the log of shop visits.
    restoration_opens : sequence of str, or mapping of str to sequence of str, optional
        The modules that a restoration opens anyway, or those of each workscope.
    access : float, or mapping of str to float, default 0
        What it costs to open a module in order to change its parts. A mapping must have every module.
    lease_per_day : float, optional
        The rent of an engine for as long as no spare is ready. A plan that leases an engine needs it. It may be 0.
    discount_rate : float, default 0
        The yearly rate at which later costs are discounted, such as 0.08.
    escalation : float, default 0
        The yearly rise of all prices.
    parts_escalation : float, optional
        The yearly rise of the parts' prices, if it differs.
    currency : str, optional
        The currency, such as "USD", in which amounts are printed.
    scatter : float, default 0
        The standard deviation of the logarithm of a restoration's cost, for the prices that are stated, such as 0.2.
    life_value : float, optional
        With 1 the fleet flies on after the horizon. With less it retires there, and its life left is worth this share
        of its pro-rata price. By default it is 1 for a plan with ``until=``, and 0 for one with ``horizon=``.
    spare_per_year : float, optional
        What it costs to own one spare engine for a year. With it, the plan names the best number of spares.
    returns : mapping of str to LeaseReturn, optional
        The engines that leave before the horizon. A mapping of the arguments may stand for a `LeaseReturn`.
    lease_per_cycle : float, optional
        What a leased engine costs for each cycle that it flies, beside its rent. By default it is what a cycle's wear
        costs on the fleet's own engines.
    shop_days : float or (float, float), optional
        The days from a removal until the engine is ready as a spare, or a range that nine visits in ten fall in. It is
        used while the records have fewer than five finished visits.
    restored_share : float or (float, float), optional
        The share of a new engine's margin that a restoration gives back, or the bounds of a uniform prior on it. It is
        used while the records show no restoration. By default it is (0.6, 0.8).
    invoice_parts_share : float, optional
        The share of an invoice that went on life-limited parts, for the invoices that do not say.
    by_type : mapping of str to mapping, optional
        For some types of engine, the arguments that differ, as in ``{"LEAP-1B": {"restoration": 4.8e6}}``. The discount
        rate, the currency, `life_value` and `returns` are those of the whole fleet.

    Examples
    --------
    >>> costs = be.Costs(visit=600_000, restoration=2_200_000, restoration_opens=["Core"], currency="USD")
    >>> costs.money(costs.visit + costs.restoration)
    '$2.80M'
    """

    visit: float
    unscheduled: float = 0.0
    restoration: Price | Mapping[str, Price] | None = None
    restoration_opens: Sequence[str] | Mapping[str, Sequence[str]] = ()
    access: float | Mapping[str, float] = 0.0
    lease_per_day: float | None = None
    discount_rate: float = 0.0
    escalation: float = 0.0
    parts_escalation: float | None = None
    currency: str | None = None
    scatter: float = 0.0
    life_value: float | None = None
    spare_per_year: float | None = None
    returns: Mapping[str, LeaseReturn] = field(default_factory=dict)
    lease_per_cycle: float | None = None
    shop_days: Share | None = None
    restored_share: Share | None = None
    invoice_parts_share: float | None = None
    by_type: Mapping[str, Mapping[str, object]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        settled: dict[str, object] = {}
        optional = ("lease_per_day", "lease_per_cycle", "spare_per_year", "life_value", "invoice_parts_share")
        for name in ("visit", "unscheduled", "scatter", *optional):
            if name not in optional or getattr(self, name) is not None:
                settled[name] = share = number(name, getattr(self, name), least=0)
                if name in ("scatter", "life_value", "invoice_parts_share") and share > 1:
                    raise DataError(f"{name} is a share from 0 to 1, such as 0.2 for 20%, and cannot be {share:g}.")
        if self.restored_share is not None:
            settled["restored_share"] = share_range("restored_share", self.restored_share)
        if self.shop_days is not None:
            within_limit("shop_days", bounds("shop_days", self.shop_days)[1], MAX_SHOP_DAYS, "They are days.")
        for name in ("discount_rate", "escalation", "parts_escalation"):
            if name != "parts_escalation" or self.parts_escalation is not None:
                settled[name] = rate = number(name, getattr(self, name), least=0 if name == "discount_rate" else -0.5)
                if rate >= 1:
                    raise DataError(f"{name} is a share, such as 0.08 for 8% a year, and cannot be {rate:g}.")
        if not isinstance(self.currency, str | None):
            raise DataError(f'currency must be a name, such as "USD", not {self.currency!r}.')
        for name, check in (
            ("restoration", _price),
            ("access", lambda n, v: number(n, v, least=0)),
            ("restoration_opens", _names),
        ):
            if isinstance(given := getattr(self, name), Mapping):
                settled[name] = {as_text(key): check(f"{name}[{key!r}]", value) for key, value in given.items()}
            elif given is not None or name != "restoration":
                settled[name] = check(name, given)
        if not isinstance(self.returns, Mapping) or not all(
            isinstance(one, LeaseReturn | Mapping) for one in self.returns.values()
        ):
            raise DataError('returns must be a dict by engine, such as {"E1": be.LeaseReturn("2030-06-30")}.')
        settled["returns"] = {
            as_text(name): _from_mapping(LeaseReturn, one, f"The return of {name}") if isinstance(one, Mapping) else one
            for name, one in self.returns.items()
        }
        for name, value in settled.items():
            object.__setattr__(self, name, value)
        if not isinstance(self.by_type, Mapping) or not all(isinstance(own, Mapping) for own in self.by_type.values()):
            raise DataError('by_type must be a dict of dicts, such as {"LEAP-1B": {"restoration": 4.8e6}}.')
        for kind, own in self.by_type.items():
            for key in own:
                choice(f"A key of by_type[{kind!r}]", key, OF_A_TYPE)
            self.changed(own)

    @property
    def escalation_of_parts(self) -> float:
        """The yearly rise of the parts' prices."""
        return self.escalation if self.parts_escalation is None else self.parts_escalation

    def changed(self, arguments: Mapping[str, object]) -> Costs:
        """Give the costs of one type of engine.

        Parameters
        ----------
        arguments : mapping
            The arguments that differ from these. A mapping of prices changes only those that it names.

        Returns
        -------
        Costs
            Those costs, with no ``by_type``.
        """
        merged = {
            name: {**own, **value}
            if isinstance(own := getattr(self, name), Mapping) and isinstance(value, Mapping)
            else value
            for name, value in arguments.items()
        }
        return replace(self, **merged, by_type={})  # type: ignore[arg-type]

    def without(self, names: Collection[str]) -> Costs:
        """Leave some engines, modules and workscopes out.

        Parameters
        ----------
        names : collection of str
            Their names, in lower case.

        Returns
        -------
        Costs
            The costs with no mention of them.
        """

        def kept(given: object) -> object:
            if isinstance(given, Mapping):
                return {key: kept(own) for key, own in given.items() if label_key(key) not in names}
            return tuple(one for one in given if label_key(one) not in names) if isinstance(given, tuple) else given

        lists = ("restoration", "restoration_opens", "access", "returns")
        return replace(self, **{name: kept(getattr(self, name)) for name in lists})  # type: ignore[arg-type]

    def money(self, amount: float, error: float | None = None) -> str:
        """Format an amount in this currency.

        Parameters
        ----------
        amount : float
            The amount.
        error : float, optional
            Its standard error, which limits the digits that are shown.

        Returns
        -------
        str
            The amount to three digits, in millions if it is large and there is a currency.
        """
        if not self.currency or not math.isfinite(amount):
            return rounded(amount, error, 4)
        scale, suffix = (1e6, "M") if abs(amount) >= 999_500 else (1.0, "")
        digits = rounded(abs(amount) / scale, error and error / scale) + suffix
        sign = SIGNS.get(self.currency.upper())
        return "-" * bool(amount < 0) + (f"{sign}{digits}" if sign else f"{digits} {self.currency}")


CostsLike: TypeAlias = Costs | Mapping[str, object] | PathLike


def read_costs(source: CostsLike) -> Costs:
    """Costs from their arguments, or from a TOML file of those."""
    if isinstance(source, Costs):
        return source
    name = "costs"
    if not isinstance(source, Mapping):
        if not isinstance(source, str) and not hasattr(source, "__fspath__"):
            raise DataError(f"costs must be Costs, or the path of a TOML file, not {type(source).__name__}.")
        name = (path := as_path(source)).name
        source = parse_toml(read_text(path), name)
    found = _from_mapping(Costs, source, name)
    assert isinstance(found, Costs)
    return found


def matched(what: str, given: Collection[str], known: Collection[str], kind: str) -> dict[str, str]:
    """The known name that each given one means, whatever its case."""
    by_key = {label_key(name): name for name in known}
    for name in given:
        if name not in known and label_key(name) not in by_key:
            raise DataError(f"{what} names the {kind} {name!r}, which the records do not have. {suggest(name, known)}")
    return {name: name if name in known else by_key[label_key(name)] for name in given}


def for_each(what: str, given: object, known: Sequence[str], kind: str, default: object = None) -> list:
    """A value for each known name, from one value for all or from a mapping."""
    if not isinstance(given, Mapping):
        return [given] * len(known)
    values = {name: given[key] for key, name in matched(what, given, known, kind).items()}
    if default is None and (lacking := [name for name in known if name not in values]):
        raise DataError(f"{what} has no price for the {kind} {listing(map(repr, lacking))}. Add it.")
    return [values.get(name, default) for name in known]
