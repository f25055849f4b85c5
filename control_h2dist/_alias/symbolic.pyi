from control_h2dist.symbolic import *  # noqa: F403
