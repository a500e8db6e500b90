"""Writes the reference's pages into docs/reference: one for each public name, and one of the named models."""

import inspect
import re
from pathlib import Path

from public_names import members, public
from sphinx.util import logging

import projmort as pm
from projmort.models.catalogue import CATALOGUE


def _heading(text, rule="="):
    return f"{text}\n{rule * len(text)}\n"


def _entry(name, member):
    module, _, short = name.rpartition(".")
    if not inspect.isclass(member):
        directive = f".. autofunction:: {short}\n"
    elif issubclass(member, Exception):
        directive = f".. autoexception:: {short}()\n   :show-inheritance:\n"
    else:
        # Users never call the constructor of a result, so its arguments are left out.
        call = "" if re.search(r"Parameters\n *---", member.__doc__ or "") else "()"
        directive = f".. autoclass:: {short}{call}\n"
        if listed := ", ".join(members(member)):
            directive += f"   :members: {listed}\n   :inherited-members:\n"
    return f".. currentmodule:: {module}\n\n{directive}"


def _summary(names):
    """A table of the names, each with the first line of its docstring."""
    return ".. currentmodule:: None\n\n.. autosummary::\n   :nosignatures:\n\n" + "".join(
        f"   ~{name}\n" for name in names
    )


def _page(title, entries, introduction=""):
    summary = [_summary(entries)] if len(entries) > 1 else []
    return "\n".join([_heading(title), introduction, *summary, *map(_entry, entries, entries.values())])


def _name_pages():
    """A page for each name of the package. One of a namespace also has the classes of results from its folder."""
    errors = {
        f"projmort.{name}" if name in pm.__all__ else f"projmort.errors.{name}": member
        for name, member in vars(pm.errors).items()
        if inspect.isclass(member) and issubclass(member, pm.ProjmortError | pm.ProjmortWarning)
    }
    left = {name: member for name, member in public().items() if name not in errors}
    pages, sections = {}, {"Functions": [], "Classes": [], "Namespaces": []}
    for name in (f"projmort.{short}" for short in sorted(pm.__all__)):
        title = name.replace("projmort", "pm")
        if name in left:
            section = "Classes" if inspect.isclass(left[name]) else "Functions"
            text = _page(title, {name: left.pop(name)})
        elif inside := [each for each in left if each.startswith(f"{name}.")]:
            section = "Namespaces"
            text = _page(title, {each: left.pop(each) for each in inside}, f".. automodule:: {name}\n")
        else:
            continue
        # The folder keeps pm.fit apart from pm.Fit where file names have no case.
        pages[f"{section.lower()}/{title[3:]}.rst"] = text
        sections[section].append(name)
    index = [_heading("Reference"), "Every public name, with its arguments, result, errors and an example.\n"]
    index += [f".. rubric:: {section}\n\n{_summary(names)}" for section, names in sections.items()]
    index += [".. rubric:: Also\n\n.. toctree::\n   :maxdepth: 1\n\n   models\n   results\n   errors\n"]
    index += [".. toctree::\n   :hidden:\n", *(f"   {page}" for page in sorted(pages)), ""]
    return pages | {
        "index.rst": "\n".join(index),
        "results.rst": _page(
            "Other results", left, "Functions return these. You never need to import them.\n"
        ),
        "errors.rst": _page("Errors and warnings", errors),
    }


def _model_rows(text):
    """Each name's row in the tables of models.md, by the heads of the columns."""
    rows = {}
    for table in re.findall(r"(?m)^\| Name .*\n(?:\|.*\n)+", text):
        heads, _, *lines = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines())
        for cells in lines:
            for name in re.findall(r"`([^`]+)`", cells[0]):
                rows[name] = dict(zip(heads, cells, strict=True))
    return rows


def _named_models(docs):
    rows = _model_rows((docs / "models.md").read_text("utf-8"))
    parts = [
        "# Named models\n",
        "`pm.fit` and `pm.model` take these names. In a formula x is age, t year, c cohort and i group. "
        "[Models](../models.md) explains the symbols and the options, and the "
        "[bibliography](../bibliography.md) lists the papers.\n",
    ]
    for name in CATALOGUE:
        model, row = pm.model(name), rows.get(name, {})
        if not (row.get("Constraints") and row.get("Paper")):
            logging.getLogger(__name__).warning("models.md lacks the constraints or paper of %s", name)
        random = ", ".join(f"`{effect.name}`" for effect in model.effects if effect.random)
        facts = {key: row.get(key, "") for key in ("Constraints", "Paper")}
        facts |= {"Random effects": random or "none", "Dispersion": f"`{model.dispersion}`"}
        listed = "".join(f"- **{key}:** {value}\n" for key, value in facts.items())
        # Links in the rows were written for a page one folder up.
        listed = re.sub(r"\]\((?!\w+:)", "](../", listed.replace("](#", "](models.md#"))
        formula = model.formula.replace(" + ", "\n    + ") if len(model.formula) > 80 else model.formula
        parts.append(f"## {name}\n\n```text\n{formula}\n```\n\n{listed}")
    return "\n".join(parts)


def write(app):
    docs = Path(app.srcdir)
    pages = _name_pages() | {"models.md": _named_models(docs)}
    folder = docs / "reference"
    for stale in set(folder.rglob("*.*")) - {folder / name for name in pages}:
        stale.unlink()
    for name, text in pages.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        # Sphinx reads again whatever was written again.
        if not path.exists() or path.read_text("utf-8") != text:
            path.write_text(text, "utf-8")


def setup(app):
    app.connect("builder-inited", write)
    return {"parallel_read_safe": True}
