"""What the columns of the trend's arrays hold. The Numba kernels take plain arrays, so the names are numbers."""

from __future__ import annotations

# A series: the gap since the reading before, the value (NaN if missing), and the level shifts in that gap.
GAP, VALUE, SHIFTS = range(3)

# theta: three noise variances, and then the fixed part.
VAR_OBS, VAR_LEVEL, VAR_SLOPE = range(3)
FIXED = slice(3, 9)

# The fixed part: the state's mean and variances at the first reading, and the mean and variance of one level shift.
START_LEVEL, START_SLOPE, START_P_LEVEL, START_P_SLOPE, SHIFT, P_SHIFT = range(6)

# A state to forecast from: its mean, its covariance, and the variances of its noise for each unit of time.
LEVEL, SLOPE, P_LEVEL, P_CROSS, P_SLOPE, Q_LEVEL, Q_SLOPE = range(7)
