"""Sphinx's settings. The API pages, the gallery and the data cards go to ``generated``."""

import re
import shutil
from itertools import count
from pathlib import Path

import mne
from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx import addnodes
from sphinx_gallery.sorting import ExplicitOrder

import mne_adaptive as ma

DOCS = Path(__file__).parent
GENERATED = DOCS / "generated"
SCRIPTS = sorted(path.name for path in (DOCS.parent / "examples").rglob("*.py"))

project, release = "mne_adaptive", ma.__version__
extensions = [
    "matplotlib.sphinxext.plot_directive",
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["generated/scripts", "templates"]
html_theme = "pydata_sphinx_theme"
html_title = project
html_theme_options = {"navbar_center": [], "secondary_sidebar_items": ["page-toc"]}
html_sidebars = {"**": ["contents"]}  # the whole manual, on every page
templates_path = ["templates"]
html_static_path, html_css_files = ["static"], ["manual.css"]
html_show_copyright = False
html_math_renderer = "mathml"  # which browsers draw themselves, so the manual works offline
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_default_options = {"members": True, "inherited-members": "BaseEstimator,Mapping,tuple"}
autodoc_typehints = "none"
numpydoc_show_class_members = False
plot_include_source, plot_formats = True, [("png", 110)]
plot_html_show_source_link = plot_html_show_formats = False
sphinx_gallery_conf = {
    "examples_dirs": "generated/scripts",
    "gallery_dirs": "generated/gallery",
    "filename_pattern": ".",
    "abort_on_example_error": True,
    "within_subsection_order": ExplicitOrder(list(dict.fromkeys(["erp.py", "sep.py", *SCRIPTS]))),
    "capture_repr": (),
    "subsection_order": ExplicitOrder(
        [f"generated/scripts/{name}" for name in ("tutorials", "how_to", "papers")]
    ),
    "download_all_examples": False,
    "backreferences_dir": "generated/backreferences",
    "doc_module": ("mne_adaptive",),
    "reference_url": {"mne_adaptive": None},
    "prefer_full_module": {r"mne_adaptive\.(datasets|simulation|metrics|theory|algorithms)"},
    "write_computation_times": False,
}

mne.set_log_level("warning")

# The examples save their figures beside themselves, so copies of them are run.
shutil.copytree(DOCS.parent / "examples", GENERATED / "scripts", dirs_exist_ok=True)
for folder in ("cards", "figures"):
    (GENERATED / folder).mkdir(exist_ok=True)
for card in (DOCS.parent / "datasets").glob("*.md"):
    text = card.read_text(encoding="utf-8")
    (GENERATED / "cards" / card.name).write_text(f"---\norphan: true\n---\n{text}", "utf-8")


def relink(app, name, source):
    """Point links that work in the repository at the generated pages."""
    source[0] = re.sub(r"\.\./examples/([\w/]+)\.py", r"generated/gallery/\1.rst", source[0])
    source[0] = source[0].replace("../datasets/", "generated/cards/")


def draw_figures(app, name, source):
    """Run the blocks marked ``python plot``, which share names, and show their figures."""
    numbers = count()

    def directive(block):
        # Figures are named after their files. Inline blocks of one page would share a name.
        number = next(numbers)
        script = f"generated/figures/{name}-{number}.py"
        (DOCS / script).write_text(block[1], "utf-8")
        context = "close-figs" if number else "reset"
        return f"```{{eval-rst}}\n.. plot:: {script}\n   :context: {context}\n```"

    source[0] = re.sub(r"```python plot\n(.*?)```", directive, source[0], flags=re.DOTALL)


def link_names(app, tree):
    """Turn each public name that stands as code in the text into a link to its page."""
    listed = re.findall(r"^   ([\w.]+)$", (DOCS / "api.rst").read_text("utf-8"), re.MULTILINE)
    for code in list(tree.findall(nodes.literal)):
        name = code.astext().removeprefix("ma.").removesuffix("()")
        if name in listed and isinstance(code.parent, nodes.paragraph):
            target = {"refdomain": "py", "reftype": "obj", "reftarget": f"mne_adaptive.{name}"}
            code.replace_self(addnodes.pending_xref("", code.deepcopy(), **target))


def spell_out(app, what, name, obj, options, lines):
    """Spell out abbreviations, at whose periods the API's tables would cut a summary."""
    words = {"app": "appendix", "ch": "chapter", "eq": "equation", "eqs": "equations"}
    lines[:] = [re.sub(r"\b(app|ch|eqs?)\.", lambda found: words[found[1]], x) for x in lines]


def write_math(writer, node):
    """Write a formula as MathML."""
    writer.body.append(tex2mathml(node.astext(), isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def skip_inherited(app, what, name, obj, skip, options):
    """Leave out the methods that scikit-learn documents."""
    home = getattr(getattr(obj, "fget", obj), "__module__", None) or ""
    return skip or name.endswith("_request") or home.startswith("sklearn") or None


def setup(app):
    """Register the hooks."""
    app.connect("source-read", relink)
    app.connect("source-read", draw_figures)
    app.connect("doctree-read", link_names)
    app.connect("autodoc-process-docstring", spell_out)
    app.connect("autodoc-skip-member", skip_inherited)
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
