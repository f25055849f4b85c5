"""Run, and type-checked, against an installed copy of the package."""

import sys
from importlib.metadata import files

import control.h2dist as h2d
from control.h2dist import symbolic

import control_h2dist

assert sys.modules["control.h2dist"] is control_h2dist
assert "site-packages" in control_h2dist.__file__
for file in files("control_h2dist") or []:
    assert file.parts[0].startswith("control_h2dist") or file.parts[:2] == ("control", "h2dist"), (
        file
    )

agent = h2d.Agent.from_weights(([[0, 1], [2, 0]], [0, 1]), Q=1, R=1)
design: h2d.Design = h2d.synthesize(h2d.Network(agent, h2d.Graph.cycle(6)))
assert design.certificate is not None
assert design.certificate.verify(exact=True)
assert symbolic.check_c(design.c, 1, 4).interval == 1
print("The installed copy works.")
