"""What the filter's arrays hold. All is in terms of the margin, so a positive rate is a loss."""

# theta. FORGETTING and SETTLING are the rates at which the transient and the break-in decay. WANDER and TURNING are the
# variances that the level and the rate of loss gain in a unit of time. LEFT is the fouling, for each unit of time, that
# a shop visit leaves for the next wash. VAGUE is the variance of a level about which nothing is known, JOINED_VAR that
# of the break-in left at an unknown age, and LAG_VAR that which a wash adds to the transient of smoothed readings. The
# effect of each flight condition follows these.
NOISE, TRANSIENT, FORGETTING, WANDER, TURNING, SETTLING = range(6)
START, START_VAR, WEAR, WEAR_VAR, FOULING, FOULING_VAR, BREAK_IN, BREAK_IN_VAR, WASH_VAR, LEFT, VAGUE = range(6, 17)
JOINED_VAR, ACCELERATION, LAG_VAR = range(17, 20)
THETA = 20

# A series has a row for each reading and each event. For a wash, FOULED is the time over which fouling has built up
# in this run, and CARRIED that from before the last visit. For a visit, CARRIED is the length of the run that it ends.
# At the start of a run, LOOSE is the variance of its rate of wear beyond the fleet's. The flight conditions follow.
GAP, VALUE, KIND, FOULED, CARRIED, LOOSE = range(6)
COLUMNS = 6

# A row's KIND. A record begins as NEW, or is JOINED at an unknown point of a run. A STEP is an unrecorded event.
READING, NEW, JOINED, WASH, VISIT, STEP = range(6)

# A row for each engine: where its series lies, the factors on its NOISE and TRANSIENT, and its least noise.
FIRST, LAST, NOISE_FACTOR, TRANSIENT_FACTOR, FLOOR = range(5)
