"""Sphinx settings."""

project = "sklearn-bilevel"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
napoleon_use_ivar = True
# Without this, coef_ would be shown as coef.
strip_signature_backslash = True
html_theme = "furo"
html_show_copyright = False
