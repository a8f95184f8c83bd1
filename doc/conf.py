"""Sphinx settings. The build needs no network."""

import doctest
from importlib.metadata import version as installed_version

project = "control-fdwfl"
author = "the control-fdwfl developers"
project_copyright = f"2026, {author}"
release = installed_version(project)

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.doctest",
    "matplotlib.sphinxext.plot_directive",
    "numpydoc",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates"]
default_role = "py:obj"
html_theme_options = {
    "description": "Control from frequency responses",
    "page_width": "1120px",
    "body_max_width": "none",
    "code_font_size": "0.76em",
}

autodoc_typehints = "none"
add_module_names = False
numpydoc_show_class_members = False

doctest_default_flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
doctest_global_setup = plot_pre_code = """
import control as ct
import numpy as np
import control_fdwfl as fd
"""
doctest_global_cleanup = "import matplotlib.pyplot; matplotlib.pyplot.close('all')"
plot_formats = ["png"]
plot_include_source = True
plot_html_show_formats = plot_html_show_source_link = False
