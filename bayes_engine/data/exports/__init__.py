"""An airline's exports: finding and reading its tables, and joining them into each engine's history.

`finding` and `layouts` tell the tables apart, and `logs`, `trend` and `utilisation` read them. `movements` then says
where each engine was, `placing` whose each reading is, and `counters` how far each engine had flown on any day. From
those, `records` and `stacks` make the package's record types.
"""
