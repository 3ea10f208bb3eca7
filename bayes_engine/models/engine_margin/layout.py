"""What the filter's arrays hold. All is in terms of the margin, so a positive rate is a loss."""

# theta. FORGETTING and SETTLING are the rates at which the transient and the break-in decay. WANDER and TURNING are the
# variances that the level and the rate of loss gain in a unit of time. LEFT is the fouling, for each unit of time, that
# a shop visit leaves for the next wash. VAGUE is the variance of a level about which nothing is known. The effect of
# each flight condition follows these.
NOISE, TRANSIENT, FORGETTING, WANDER, TURNING, SETTLING = range(6)
START, START_VAR, WEAR, WEAR_VAR, FOULING, FOULING_VAR, BREAK_IN, BREAK_IN_VAR, WASH_VAR, LEFT, VAGUE = range(6, 17)
THETA = 17

# A series has a row for each reading and each event. For a wash, FOULED is the time over which fouling has built up
# in this run, and CARRIED that from before the last visit. The flight conditions follow these columns.
GAP, VALUE, KIND, FOULED, CARRIED = range(5)
COLUMNS = 5

# A row's KIND. A record begins as NEW, or is JOINED at an unknown point of a run. A STEP is an unrecorded event.
READING, NEW, JOINED, WASH, VISIT, STEP = range(6)

# A row for each engine: where its series lies, the factors on its NOISE and TRANSIENT, and its least noise.
FIRST, LAST, NOISE_FACTOR, TRANSIENT_FACTOR, FLOOR = range(5)
