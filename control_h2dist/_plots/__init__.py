"""Pictures, with python-control's habits: ``ax=`` and ``title=`` in, a `ControlPlot` out."""
