"""Installed as ``control.h2dist``: hands over to `control_h2dist`.

The star import shows the names to editors and type checkers. At run time, importing
`control_h2dist` puts that very module in this one's place.
"""

from control_h2dist import *  # noqa: F403
