"""Writes the reference's pages into docs/reference: one for each public name, and one of the named models."""

import inspect
import re
import sys
from pathlib import Path

from sphinx.util import logging

import projmort as pm
from projmort.models.catalogue import CATALOGUE


def _heading(text, rule="="):
    return f"{text}\n{rule * len(text)}\n"


def _members(module):
    """Public functions and classes by their full names, with those of any namespace inside."""
    found = {}
    for name in module.__all__:
        member = getattr(module, name)
        found |= _members(member) if inspect.ismodule(member) else {f"{module.__name__}.{name}": member}
    return found


def _results(member):
    """The package's classes that a function, or a class's methods, are declared to return."""
    if inspect.isclass(member):
        methods = [inspect.getattr_static(member, name) for name in dir(member) if not name.startswith("_")]
        return [result for method in methods if inspect.isfunction(method) for result in _results(method)]
    declared = str(getattr(member, "__annotations__", {}).get("return", ""))
    scope = vars(sys.modules[member.__module__])
    named = [scope.get(word) for word in re.findall(r"\b[A-Z]\w+", declared)]
    return [each for each in named if inspect.isclass(each) and each.__module__.startswith("projmort.")]


def _entry(name, member):
    module, _, short = name.rpartition(".")
    if not inspect.isclass(member):
        directive = f".. autofunction:: {short}\n"
    elif issubclass(member, Exception):
        directive = f".. autoexception:: {short}()\n   :show-inheritance:\n"
    else:
        # Users never call the constructor of a result, so its arguments are left out.
        call = "" if re.search(r"Parameters\n *---", member.__doc__ or "") else "()"
        directive = f".. autoclass:: {short}{call}\n   :members:\n   :inherited-members: object, tuple, Mapping\n"
    return f".. currentmodule:: {module}\n\n{directive}"


def _page(title, members, documented, module=None):
    parts = [_heading(title)]
    if module:
        parts.append(f".. automodule:: {module}\n\n.. autosummary::\n   :nosignatures:\n")
        parts.append("".join(f"   {name.removeprefix(f'{module}.')}\n" for name in members))
    entries = list(members.items())
    for name, member in entries:
        parts.append(_entry(name, member))
        for result in _results(member):
            if result not in documented:
                documented.add(result)
                entries.append((f"{result.__module__}.{result.__name__}", result))
    return "\n".join(parts)


def _model_rows(text):
    """Each name's row in the tables of models.md, by the heads of the columns."""
    rows = {}
    for table in re.findall(r"(?m)^\| Name .*\n(?:\|.*\n)+", text):
        heads, _, *lines = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines())
        for cells in lines:
            rows |= dict.fromkeys(re.findall(r"`([^`]+)`", cells[0]), dict(zip(heads, cells, strict=True)))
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
    public = {name: getattr(pm, name) for name in pm.__all__ if not name.startswith("_")}
    errors = {
        f"projmort.{name}" if name in public else f"projmort.errors.{name}": member
        for name, member in vars(pm.errors).items()
        if inspect.isclass(member) and issubclass(member, pm.ProjmortError | pm.ProjmortWarning)
    }
    namespaces = {name: _members(member) for name, member in public.items() if inspect.ismodule(member)}
    documented = {*public.values(), *(member for each in namespaces.values() for member in each.values())}
    pages, sections = {}, {"Functions": [], "Classes": [], "Namespaces": []}
    for name, member in sorted(public.items()):
        if name in namespaces:
            section, text = "Namespaces", _page(f"pm.{name}", namespaces[name], documented, member.__name__)
        elif member in errors.values():
            continue
        else:
            section = "Classes" if inspect.isclass(member) else "Functions"
            text = _page(f"pm.{name}", {f"projmort.{name}": member}, documented)
        # The folder keeps pm.fit apart from pm.Fit where file names have no case.
        pages[f"{section.lower()}/{name}.rst"] = text
        sections[section].append(name)
    index = [_heading("Reference"), "Every public name, with its arguments, result, errors and an example.\n"]
    for section, names in sections.items():
        index += [f".. rubric:: {section}\n\n.. currentmodule:: projmort\n\n.. autosummary::\n   :nosignatures:\n"]
        index += ["".join(f"   {name}\n" for name in names)]
    index += [".. rubric:: Also\n\n.. toctree::\n   :maxdepth: 1\n\n   models\n   errors\n"]
    index += [".. toctree::\n   :hidden:\n", *(f"   {page}" for page in sorted(pages, key=str.casefold)), ""]
    pages |= {
        "index.rst": "\n".join(index),
        "errors.rst": _page("Errors and warnings", errors, documented),
        "models.md": _named_models(docs),
    }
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
