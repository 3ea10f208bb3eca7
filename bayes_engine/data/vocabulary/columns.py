"""The headers by which each role is known, in whichever table it stands."""

from __future__ import annotations

from bayes_engine.common.headers import (
    ACTIONS,
    IMPLIED,
    TIME_UNITS,
    bare,
    money_of,
    split_multiple,
    time_unit_of,
    unit_of,
    words,
)
from bayes_engine.data.table import Role, word_set

named, worded = Role.named, Role.worded

# Words that several roles share

ON = word_set("install installed installation inst fitted fit fitment on in from start")
OFF = word_set("removal removed remove rem rmv off out to end until")
CYCLES = word_set("csn tc cycles cycle cyc fc efc landings ldg ldgs departures flights sectors")
HOURS = word_set("tsn hsn hours hour hrs fh efh")
CYCLES_SINCE_VISIT = word_set("cso csr cslv cssv cslsv cspr")
SINCE_VISIT = word_set(CYCLES_SINCE_VISIT, "tso tsr tslv overhaul restoration visit sv")
NOT_THE_ENGINES = word_set(
    "aircraft ac airframe csi tsi tow wing run remaining left per avg average ratio limit planned"
)
TAGS = word_set("number no nr id name serial sn serialnumber serialno")


def _joined(stems: str, extras: str | frozenset[str]) -> set[str]:
    """Such as `lower`, `lower bound` and `hours lower`."""
    return {name for a in stems.split() for b in word_set(extras, [""]) for name in (a + b, b + a)}


# Who

ENGINE_SERIAL = named(
    "esn engine engineid engineno enginenumber enginesn engineserial engineserialnumber engineserialno engsn engserial",
    "engserialno engineesn",
).unless(time_unit_of)
_ANY_UNIT = named("unit unitid unitnumber unitno serial serialnumber serialno sn")
_THINGS = "machine device specimen asset pump"
_KINDS = "engine unit item component equipment vehicle system sample cell battery subject patient"
_RARER_UNIT = named(
    _THINGS,
    (noun + tag for noun in word_set(_THINGS, _KINDS) for tag in TAGS),
    "发动机 发动机号 發動機 エンジン 엔진 двигатель triebwerk moteur",
) | worded("engine eng", "serial sn esn")
ROW_NUMBER = named("id")  # which may also name the units
USUAL_UNIT = Role((lambda header: ENGINE_SERIAL(header) or _ANY_UNIT(header),)).unless(time_unit_of)
UNIT = (USUAL_UNIT | _RARER_UNIT | ROW_NUMBER).unless(time_unit_of)
ENGINE = (ENGINE_SERIAL | _ANY_UNIT | _RARER_UNIT).unless(time_unit_of)  # beside parts, which have serials too
IDENTIFIER = Role((lambda header: len(parts := words(header)) == 2 and parts[1] in TAGS,))  # such as Resistor ID
AIRCRAFT = (
    named(_joined("tail aircraft registration reg", TAGS) - TAGS, "ac acreg acregistration acid acft aircraftreg")
    | named("msn airframe")
    | worded("aircraft ac tail registration reg acft airplane", without="type model variant series date position pos")
).without(CYCLES, HOURS)
POSITION = named("position pos engineposition engpos enginepos posn") | worded("position pos posn side", without=CYCLES)
MODEL = named("enginemodel enginetype enginevariant model variant")
RATING = named(
    "rating thrustrating thrust enginerating currentrating presentrating thrustcategory ratedthrust thrustlevel",
    "ratingcode",
)

# When

_AS_AGE = word_set("bound time age", TIME_UNITS)
# Times that start again at each installation or repair, so that one unit may well have several.
RESTARTING = named(
    "life lifetime duration ttf timetofailure timeonwing tow tso tsi cso csi tat repairtime shoptime turnaround",
    "turnaroundtime daysinshop hourstofailure cyclestofailure",
)
_RUNNING_AGE = named(
    "time t age failuretime tsn csn stateendtime timetofors timefailed eventtime flighthours flightcycles",
    "operatinghours distance mileage timetoevent",
    (word for word in TIME_UNITS if len(word) > 1),
)
_CALENDAR = Role((lambda header: words(header) in (["year"], ["month"], ["week"]),))
AGE = Role((lambda header: _RUNNING_AGE(header) or RESTARTING(header),)).unless(_CALENDAR) | _CALENDAR


def _ends_in_a_unit(header: str) -> bool:
    parts = words(split_multiple(header)[1]) or [""]
    is_rate = "/" in header and not header.endswith(f"/{parts[-1]}")
    return parts[-1] in TIME_UNITS and len(parts[-1]) > 1 and not is_rate


# Headers such as `Component Hrs`, `Cycles since new` and `Millions of Operations`.
LOOSE_AGE = (
    Role((_ends_in_a_unit,))
    | worded(ACTIONS).unless(lambda header: not time_unit_of(header))
    | named(IMPLIED)
    | worded("cycles hours time", "since", "new overhaul")
).without("per remaining left limit due max to until interval daily monthly")
METER = named("meter hourmeter meterreading odometer smu hobbs")
UNIT_OF_TIME = named("unit units uom timeunit unitofmeasure")
ENTRY = named("entry entryage entrytime ageatentry truncation truncationtime")
TRUNCATION_KIND = named("truncationindicator truncationtype")
START = named(_joined("start", _AS_AGE), "tstart")
STOP = named(_joined("stop", _AS_AGE), "tstop")
END = named(_joined("end", _AS_AGE))
LAST_INSPECTED = named("lastinspected lastinspection")
LOWER = named(_joined("lower start left", _AS_AGE)) | LAST_INSPECTED
UPPER = named(_joined("upper end right", _AS_AGE))
COUNTER = named("csn cyclessincenew enginecsn ecsn totalcycles cumulativecycles") | worded(
    "csn", without=NOT_THE_ENGINES | SINCE_VISIT
)

USUAL_DATE = named(
    "date datetime timestamp readingdate flightdate inspectiondate recorded recordedat failuredate repairdate",
    "eventdate dateofrepair dateoffailure wodate",
).dated()
OTHER_DATES = word_set("install installed installation removal removed next due last previous")
DATE = (
    USUAL_DATE
    | named("day time flighttime flightdatetime takeofftime reporttime utc")
    | worded("date time datetime timestamp day week dt utc recorded", without=OTHER_DATES)
)
YEAR = named("year yr")
_NO_DATES = CYCLES | HOURS | SINCE_VISIT
USUAL_INSTALLED = named(
    "installed installdate installationdate dateinstalled installedon datein commissioned inservicedate"
).dated()
USUAL_REMOVED = named("removed removaldate dateremoved removedon dateout").dated()
INSTALLED = USUAL_INSTALLED | worded(ON, without=_NO_DATES | OFF)
REMOVED = USUAL_REMOVED | worded(OFF, without=_NO_DATES)
INDUCTED = (
    (
        named("inducted induction inductiondate datein shopin")
        | worded("inducted induction induct in input start started received arrival arrived opened from entry")
    )
    .without(CYCLES, HOURS)
    .dated()
)
RELEASED = (
    (
        named("released release releasedate dateout shopout")
        | worded(
            "released release out output end completed completion finished returned return closed to exit redelivery "
            "redelivered delivered rts ship shipped",
            without="planned expected estimated",
        )
    )
    .without(CYCLES, HOURS)
    .dated()
)

# What happened

TRUE_MEANS_FAILED = named("event failed failure fail observed eventobserved delta δ")
TRUE_MEANS_RUNNING = named("suspended running inservice onwing inshop")
_EITHER_WAY = named(
    "status state statefors fors fs statefs category outcome censor censored cens censoring censoringindicator",
    "censorindicator censorcode censoringtype censorcolumn",
)
STATUS = Role((lambda header: TRUE_MEANS_FAILED(header) or TRUE_MEANS_RUNNING(header) or _EITHER_WAY(header),)).unless(
    time_unit_of
)
EVENT = named(
    "action eventtype type maintenance maintenancetype work transaction movement",
    (noun + "type" for noun in word_set("work job order wo workorder activity")),
).unless(time_unit_of)
USUAL_REASON = named("reason removalreason reasonforremoval removalcause")
REASON = USUAL_REASON | worded("reason reasons cause why")
USUAL_MODE = named("mode failuremode failuremodes cause failurecause causeoffailure failuretype")
CODED_MODE = named("eventtype eventcode failurecode modecode causecode")  # in which 0 means no failure
MODE = USUAL_MODE | USUAL_REASON | CODED_MODE
WORKSCOPE = named("workscope scope workscopelevel workscopetype scopeofwork visittype shopvisittype ws") | worded(
    "workscope scope", without="cost price"
)
WASH = named("wash waterwash washed enginewash")

# How many

QUANTITY = named("qty quantity qpa qpe quantityperengine qtyperengine")
VAGUE_COUNT = named("n number")  # which may also number the rows, name the units or describe them
COUNT = (
    named("count counts n qty quantity freq frequency frequencies numberinstate numberofunits number")
    | named("weights caseweight caseweights casecount unitcount numunits nunits noofunits")
).unless(lambda header: unit_of(header) and money_of(header)[0] == 1)
PERHAPS_COUNT = (
    named(
        "weight wt wts w units num no nr amount multiplicity cases items pieces pcs failures suspensions number n "
        "samplesize"
    )
    | worded("count counts qty quantity freq frequency weight weights num failures")
    | worded("number no", "of")
)
FAILURES = named(
    "failures fail failed failure cracked events repairs replacements",
    _joined("failed failures cracked events repairs", "n no num number numberof noof count qty"),
    "failurecount repaircount eventcount nevent cumulativefailures cumfailures totalfailures",
).unless(time_unit_of)
INSPECTED = named(_joined("inspected tested examined atrisk", "n no num number units qty"), "samplesize nrisk")
WITHDRAWN = named(
    _joined("suspended suspensions censored withdrawn withdrawals", "n no num number numberof noof count qty"),
    "ncensor",
)
SHIPPED = worded("shipped shipments shipment ship sold sales produced", without="date month year week period quarter")

# Parts and money

MODULE = named("module modulename assembly majormodule section")
PART_NUMBER = named("partnumber partno pn")
PART_SERIAL = named("partserial partserialnumber partserialno partsn llpserial llpsn serial serialnumber serialno sn")
PART = named("part partname llp llpname partdescription nomenclature") | named("description component") | PART_NUMBER
LIMIT = named("limit lifelimit cyclelimit servicelife") | named(
    "cycleslimit limitcycles cycliclimit lifelimitcycles fclimit approvedlife maxcycles"
)
PART_AGE = named("age used cyclesused csn tsn") | named(
    "cyclessincenew cycles totalcycles partcsn partcycles cyclesflown cyclesconsumed"
)
SHEET_DATE = named("asof asofdate asat statusdate reportdate sheetdate lastupdated updated") | named("date")
EXPIRY = worded("exp expiry expires expiration scrap discard retire retirement due limit")
MONEY = worded("cost costs price prices clp invoice invoiced amount spend")
COST = (named("cost totalcost price partcost invoice amount") | MONEY).without("currency date no number per year")

# A column under one of these describes a unit or its use. Its numbers are no counts, and its labels no status.
DESCRIPTION = (
    worded(
        "temperature temp degrees degreesc celsius kelvin stress strain load voltage volt volts kv current pressure "
        "humidity speed rpm thrust rating derate dose length size width depth thickness diameter mass score percent "
        "batch lot group level grade line plant site base station region location country climate environment "
        "operator airline customer vendor supplier manufacturer maker shop technician fleet model variant version "
        "firmware design material coating alloy treatment arm sex gender year shift position stage ata spool route "
        "age cavity rack priority cylinders stages airport phase index row remark remarks note notes comment comments "
        "description currency"
    )
    | MONEY
    | IDENTIFIER
    | Role((lambda header: unit_of(header) and money_of(header)[0] == 1, time_unit_of, lambda h: money_of(h)[1]))
).unless(lambda header: bare(header) in ("groupsize", "lotsize", "batchsize", "samplesize"))
