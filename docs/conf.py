"""The manual as a site. In the project's folder: sphinx-build -W docs build/manual"""

import shutil
import sys
import warnings
from pathlib import Path

import projmort

DOCS = Path(__file__).parent
# The site's own extensions, and tests/public_names.py.
sys.path += [str(DOCS / "_site"), str(DOCS.parent / "tests")]

project = "projmort"
release = version = projmort.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
    "pages",
    "reference",
]
exclude_patterns = ["_site"]
default_role = "literal"
highlight_language = "none"
smartquotes = False
myst_heading_anchors = 4

add_module_names = False
python_maximum_signature_line_length = 80
autodoc_member_order = "alphabetical"
autosummary_generate = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

# An example that warns fails the build.
warnings.simplefilter("error", projmort.ProjmortWarning)
# Examples write files beside themselves, so a copy of them is run.
EXAMPLES = DOCS.parent / "build" / "examples"
shutil.rmtree(EXAMPLES, ignore_errors=True)
shutil.copytree(DOCS.parent / "examples", EXAMPLES)
sphinx_gallery_conf = {
    "examples_dirs": str(EXAMPLES),
    "gallery_dirs": "gallery",
    # That study needs real data, so it is shown and not run. The tests run it.
    "filename_pattern": r"^(?!.*uk_improvement_study)",
    "within_subsection_order": "pages.example_order",
    "abort_on_example_error": True,
    # An unchanged example must still run, for the package may have changed.
    "run_stale_examples": True,
    "capture_repr": (),
    "download_all_examples": False,
    "notebook_extensions": set(),
    "remove_config_comments": True,
    "write_computation_times": False,
    "min_reported_time": float("inf"),
}

html_theme = "furo"
html_title = f"projmort {release}"
html_static_path = ["_site/static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_copy_source = False
