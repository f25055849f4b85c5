"""Pictures, with python-control's habits: ``ax=`` and ``title=`` in, a `ControlPlot` out.

- `trajectories` and `paths` draw a response, from the `signals` that the user chose and in the
  `colours` of the agents, of which `outliers` get a name.
- `bounds` is the public `bound_plot`, and `modes` is `mode_plot`. Where modes have no cost of
  their own, it draws their `rates` along the `real_axis`, or their stable complex `region`.
- `string` is `string_plot`, the growth of an oscillation along a chain.
- `graph` is `graph_plot`, which draws the nodes where `placement` puts them.
- `canvas` holds the axes, the legend and the title of them all, and `ticks` keeps their
  logarithmic axes legible.
"""
