import clmodel

project = "clmodel"
author = "The clmodel developers"
copyright = "2026, the clmodel developers"
release = clmodel.__version__

extensions = ["sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.mathjax", "numpydoc"]
exclude_patterns = ["_build"]
default_role = "code"
autodoc_typehints = "none"
numpydoc_show_class_members = False
html_static_path = ["_static"]
add_module_names = False
