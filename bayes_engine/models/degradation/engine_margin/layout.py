"""The columns of the filter's arrays. All are in terms of the margin, so a positive rate is a loss."""

# theta, the filter's parameters. The effects of the flight conditions follow, and then the terms of run_starts.py.
#
#   OBS_VAR, TRANSIENT_VAR            the variances of the observation noise and of the stationary transient
#   TRANSIENT_DECAY, BREAK_IN_DECAY   the rates at which the transient and the break-in decay
#   Q_LEVEL, Q_RATE                   the process noise: the variance that the level and the rate gain in a unit of time
#   START, WEAR, FOULING, BREAK_IN    the fleet's means at the start of a run, each with its variance between runs
#   WASH_VAR                          the variance of a wash's gain about the fouling that it removes
#   FOULING_LEFT                      the fouling, for each unit of time, that a shop visit leaves for the next wash
#   DIFFUSE_VAR                       the variance of a level about which nothing is known
#   JOINED_VAR                        the variance of the break-in that is left at an unknown age
#   ACCELERATION                      the steady growth of the rate of wear
#   LAG_VAR                           the variance that a wash adds to the transient of smoothed readings
OBS_VAR, TRANSIENT_VAR, TRANSIENT_DECAY, Q_LEVEL, Q_RATE, BREAK_IN_DECAY = range(6)
START, START_VAR, WEAR, WEAR_VAR, FOULING, FOULING_VAR, BREAK_IN, BREAK_IN_VAR, WASH_VAR, FOULING_LEFT, DIFFUSE_VAR = (
    range(6, 17)
)
JOINED_VAR, ACCELERATION, LAG_VAR = range(17, 20)
THETA = 20

# A series has a row for each reading and each event. The flight conditions follow these columns.
#
#   GAP, VALUE, KIND                  the time since the row before, the reading (or NaN), and what the row is
#   FOULED, CARRIED                   for a wash, the time over which fouling has built up in this run, and in earlier
#                                     ones. For a visit, CARRIED is the length of the run that it ends.
#   EXTRA_RATE_VAR                    at the start of a run, the variance of its rate of wear beyond the fleet's
#   LEVEL_AT, WEAR_AT, VARIANCE_AT    for an event, the places in theta of what its workscope and group add to the mean
#                                     level, the mean rate of wear and the level's variance; 0 if they add nothing
#   LEVEL_FROM, WEAR_FROM             for a change of group, the same places for the group that is left
#   COUNT, SPACING                    the number of readings of which VALUE is the mean, and the time between them
#   TRANSIENT_GAP                     the time from the last reading of the row before to the first one of this row
GAP, VALUE, KIND, FOULED, CARRIED, EXTRA_RATE_VAR = range(6)
LEVEL_AT, WEAR_AT, VARIANCE_AT, LEVEL_FROM, WEAR_FROM, COUNT, SPACING, TRANSIENT_GAP = range(6, 14)
COLUMNS = 14

# A row's KIND. A record begins as NEW, or is JOINED at an unknown point of a run. A CHANGE is one of group, and a STEP
# is an unrecorded event. Events at the same time come in this order.
READING, NEW, JOINED, WASH, CHANGE, VISIT, STEP = range(7)

# A row for each engine: where its series lies, the factors on its two noise variances, and its least OBS_VAR.
FIRST, LAST, NOISE_FACTOR, TRANSIENT_FACTOR, FLOOR = range(5)
