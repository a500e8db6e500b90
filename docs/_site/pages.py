"""Lets the pages be plain Markdown, which reads as well in the repository as on the site.

The sidebar comes from the links in index.md. Links to examples lead to the gallery, and `pm.` names to the reference.
"""

import re
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.util import logging

EXAMPLES = Path(__file__).parents[2] / "examples"
FIRST_CELL = re.compile(r"^\| \[([^]]+)\]\(([\w/-]+)\.\w+\)", re.MULTILINE)
REMOTE_ASSET = re.compile(r"""<(?:script|link|img|iframe)\b[^>]*\b(?:src|href)=["'](?:https?:)?//""")


def example_order(name):
    """The order in which the gallery's introduction mentions the examples."""
    listed = re.findall(r"\w+\.py", (EXAMPLES / "README.rst").read_text("utf-8"))
    return listed.index(Path(name).name)


def _with_sidebar(index):
    """A hidden table of contents for each section, of the pages in the first column of its table."""
    for section in index.split("\n## ")[1:]:
        entries = [f"{title} <{page}>" for title, page in FIRST_CELL.findall(section)]
        if "API <api>" in entries:
            entries.insert(entries.index("API <api>") + 1, "Reference <reference/index>")
        index += "\n".join(
            ["\n```{toctree}", ":hidden:", f":caption: {section.splitlines()[0]}", *entries, "```\n"]
        )
    return index


def rewrite_source(app, page, source):
    if "/" in page:
        return
    text = re.sub(r"\]\(\.\./examples/(\w+)\.py\)", r"](gallery/\1.rst)", source[0])
    text = text.replace("](../examples)", "](gallery/index.rst)")
    source[0] = _with_sidebar(text) if page == "index" else text


def link_names(app, tree):
    for literal in list(tree.findall(nodes.literal)):
        name = re.fullmatch(r"(?:pm|projmort)\.([\w.]+)(\(.*\))?", literal.astext())
        if name and not isinstance(literal.parent, nodes.reference | addnodes.pending_xref | nodes.title):
            link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=f"projmort.{name[1]}")
            literal.replace_self(link)
            link += literal


def require_offline(app, error):
    if error is None:
        for page in Path(app.outdir).rglob("*.html"):
            if REMOTE_ASSET.search(page.read_text("utf-8")):
                logging.getLogger(__name__).warning("%s loads something from another host", page)


def setup(app):
    app.connect("source-read", rewrite_source)
    app.connect("doctree-read", link_names)
    app.connect("build-finished", require_offline)
    return {"parallel_read_safe": True}
