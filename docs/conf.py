"""Sphinx's settings. The API pages, the gallery and the data cards go to ``generated``."""

import re
import shutil
from pathlib import Path

import mne_adaptive as ma

DOCS = Path(__file__).parent
GENERATED = DOCS / "generated"

project, release = "mne_adaptive", ma.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["generated/scripts"]
html_theme = "pydata_sphinx_theme"
html_theme_options = {"header_links_before_dropdown": 3}
html_show_copyright = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_default_options = {"members": True, "inherited-members": "BaseEstimator,Mapping,tuple"}
autodoc_typehints = "none"
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "generated/scripts",
    "gallery_dirs": "generated/gallery",
    "filename_pattern": ".",
    "abort_on_example_error": True,
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
}

# The examples save their figures beside themselves, so copies of them are run.
shutil.copytree(DOCS.parent / "examples", GENERATED / "scripts", dirs_exist_ok=True)
(GENERATED / "cards").mkdir(exist_ok=True)
for card in (DOCS.parent / "datasets").glob("*.md"):
    text = card.read_text(encoding="utf-8")
    (GENERATED / "cards" / card.name).write_text(f"---\norphan: true\n---\n{text}", "utf-8")


def relink(app, name, source):
    """Point links that work in the repository at the generated pages."""
    source[0] = re.sub(r"\.\./examples/(\w+)\.py", r"generated/gallery/\1.rst", source[0])
    source[0] = source[0].replace("../datasets/", "generated/cards/")


def skip_inherited(app, what, name, obj, skip, options):
    """Leave out the methods that scikit-learn documents."""
    home = getattr(getattr(obj, "fget", obj), "__module__", None) or ""
    return skip or name.endswith("_request") or home.startswith("sklearn") or None


def setup(app):
    """Register the hooks."""
    app.connect("source-read", relink)
    app.connect("autodoc-skip-member", skip_inherited)
