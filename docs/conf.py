"""Sphinx settings. Build with: sphinx-build -W docs docs/_build"""

from importlib.metadata import version as _version

project = "spregimes"
author = "The spregimes developers"
project_copyright = f"2026, {author}"
release = _version(project)

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc"]
exclude_patterns = ["_build"]
html_theme = "pydata_sphinx_theme"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
