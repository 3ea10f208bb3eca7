"""Sphinx's settings: `make docs`. The source is the repository's top, so that links also work in plain Markdown."""

import inspect
import shutil
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import bayes_engine as be

ROOT = Path(__file__).parents[1]
CARDS = """airline replacement_interval mixed_failures control_limits shop_visit engine_margin critical_zone
module_policy fleet information regression repairable"""
AFTER_FUNCTION = "<mo>&ApplyFunction;</mo>"  # browsers leave no space there, as in log x

# The pages under each page. They are kept here because a toctree in a page would show as code outside the site.
NAVIGATION = {
    "README": [
        "Guide </docs/guide>",
        "Tutorials </notebooks/README>",
        "Models </models/README>",
        "Reference </docs/api>",
        "Validation </docs/validation>",
        "Contributing </docs/contributing>",
    ],
    "docs/guide": ["workflow", "exports", "planning", "data", "clocks", "review", "pymc", "studies", "glossary"],
    "notebooks/README": sorted(path.stem for path in ROOT.glob("notebooks/*.ipynb")),
    "models/README": [f"{card}/README" for card in CARDS.split()],
    "docs/api": ["public", "/CHANGELOG"],
    "docs/validation": ["benchmarks"],
    "docs/contributing": ["architecture", "extending"],
}

project = "bayes_engine"
root_doc = "README"
include_patterns = [
    "README.md",
    "CHANGELOG.md",
    "docs/*.md",
    "docs/generated/*",
    "models/**README.md",
    "notebooks/*.ipynb",
]
include_patterns += ["notebooks/README.md", "docs", "docs/generated", "models", "models/*/", "notebooks"]
templates_path = [str(ROOT / "docs/templates")]  # autosummary would take a relative path from the source folder
extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the tests run the notebooks, and the site shows their stored outputs

default_role = "py:obj"
highlight_language = "text"
add_module_names = False
autodoc_typehints = "none"
autodoc_preserve_defaults = True
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_math_renderer = "mathml"
html_title = project
html_static_path = ["static"]
html_css_files = ["site.css"]
html_show_copyright = False
html_show_sourcelink = False
html_sidebars = {"README": []}
html_theme_options = {"header_links_before_dropdown": 6, "navigation_with_keys": False}


def add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    if page in NAVIGATION:
        source[0] += "\n".join(["\n\n```{toctree}", ":hidden:", *NAVIGATION[page], "```\n"])


def link_public_names(app: Sphinx, tree: nodes.document) -> None:
    """Make a public name that is set as code a link to its page in the reference."""
    for code in list(tree.findall(nodes.literal)):
        is_free = not isinstance(code.parent, nodes.reference | nodes.title | addnodes.pending_xref)
        if is_free and code.astext() in be.__all__ and not app.env.docname.startswith("docs/generated"):
            link = addnodes.pending_xref("", refdomain="py", reftype="obj", reftarget=f"bayes_engine.{code.astext()}")
            code.replace_self(link)
            link += code


def skip_member(app: Sphinx, what: str, name: str, member: object, skip: bool, options: object) -> bool:
    """Show a class's own methods and properties. Its docstring describes its fields."""
    function = getattr(member, "fget", None) or getattr(member, "func", member)
    is_ours = inspect.isroutine(function) and str(getattr(function, "__module__", "")).startswith("bayes_engine")
    return skip or not is_ours


def write_mathml(writer: HTML5Translator, node: nodes.math | nodes.math_block) -> None:
    """Browsers typeset MathML themselves, so the equations need no script and no network."""
    is_block = isinstance(node, nodes.math_block)
    for latex in node.astext().split("\n\n") if is_block else [node.astext()]:
        writer.body.append(tex2mathml(latex, as_block=is_block).replace(AFTER_FUNCTION, '<mspace width="0.17em"/>'))
    raise nodes.SkipNode


def write_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir) / "README.html", Path(app.outdir) / "index.html")


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", add_navigation)
    app.connect("doctree-read", link_public_names)
    app.connect("autodoc-skip-member", skip_member)
    app.connect("build-finished", write_index)
