"""Designing the graph: which links, which weights, and which leaders.

- `ranking` is the public `rank_links`, and `choices` has the three ``choose_`` functions. They read
  their `arguments` into sets of `links`, and `report` what they have changed.
- Under held gains, `subsets` searches for the best few links, and `weights` for the best weights.
  `joint` lets either take turns with the tuner.
- `contest` gives the cost of each next link. It evaluates candidates directly, but only those that
  the formula in `rank_one` leaves in doubt. That needs the mode's cost as a `rational` function.
- `held` is all that these know of networks, gains and designs, and `workload` has the limits.
"""
