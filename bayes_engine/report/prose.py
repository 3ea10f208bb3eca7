"""What each model and decision assumes, in the words of the report."""

ASSUMPTIONS = {
    "Weibull": (
        "One Weibull distribution describes each group. Suspensions say nothing about the life that was left, and "
        "future service is like past service."
    ),
    "PHPO": (
        "Covariates act linearly on the log scale and hold within each row. One read only at removal is taken to "
        "have held since installation, which biases the fit if it grows with age."
    ),
    "LinearTrend": (
        "Readings scatter normally about a level whose slope drifts slowly. The forecast has no future wash and no "
        "sudden damage. Very small risks are those of the model, and no data can confirm them."
    ),
    "RepairTime": "Future repairs are like past ones, and independent of one another.",
    "WearCurve": (
        "Each unit follows one smooth monotone curve, and readings scatter independently about it. Life ends when "
        "the curve reaches the threshold."
    ),
    "SensorPaths": (
        "Running engines fail in the ways that the training engines did, with no repair along the way. The sensor "
        "transform and the path's exponent are held at their estimates."
    ),
    "Replacement": (
        "A replaced part is as good as new. The cost is the long-run average, and the life's parameters stay the "
        "same from one renewal to the next."
    ),
    "ShopVisit": "This engine comes back as the next one's spare. The two lives and the repair time are independent.",
    "ControlLimits": (
        "Reliability is that of an engine which had its present readings all along. It ranks condition, and is not "
        "the chance of failing next."
    ),
    "ModulePlan": "Every part lasts to its limit, and costs and limits do not change over the horizon.",
    "ModulePolicy": (
        "Modules fail independently, and a failure is dealt with at the end of its phase. The policy does not "
        "learn from the failures that it sees."
    ),
    "CriticalZone": "Each engine is judged alone, under the stated loss.",
    "FleetSchedule": (
        "Only each engine's next visit is planned. Any spare fits any position and outlasts the plan. An engine "
        "whose date comes with no spare flies on until one is back."
    ),
    "FailureForecast": "A removed unit is replaced at once by a new one, and usage stays as given.",
}
TITLES = {
    "Replacement": "Replacement interval",
    "ShopVisit": "Shop visit",
    "ControlLimits": "Control limits",
    "ModulePlan": "Module plan",
    "ModulePolicy": "Module policy",
    "CriticalZone": "Critical zone",
    "FleetSchedule": "Fleet schedule",
    "FailureForecast": "Removal forecast",
}
