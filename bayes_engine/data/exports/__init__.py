"""An airline's exports: finding and reading its tables, and joining them into each engine's history.

`finding` and `layouts` tell the tables apart, and `logs`, `trend` and `utilisation` read them. `joining` then makes a
`History`: `movements` and `visits` say where each engine was, `placing` whose each reading is, and `counters` how far
each engine had flown on any day. From that, `records`, `stacks` and `states` make the parts of a `Fleet`.
"""
