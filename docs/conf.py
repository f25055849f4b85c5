"""Sphinx settings: ``python -m sphinx -W docs build/html``."""

import control_h2dist

project = "control_h2dist"
release = control_h2dist.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 2
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
html_show_copyright = False
