"""Read every XTbML file in pymort, and check each against a plain reading of its XML.

Run `python -m tests.benchmarks.xtbml_sweep`, with pymort installed. It prints how many files met each outcome,
and exits with 1 if any loads with other rates than its own, or is refused for a cause that it does not have.
"""

import importlib.util
import re
import sys
import warnings
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

import projmort as pm

# The library's codes for lapses, recoveries, remarriages, persistency, scales, claims and selection factors.
OTHER_KINDS = {"5", "8", "14", "18", "22", "50", "80", "82", "86"}
ACCIDENTS = "77"
# Files under a kind of mortality that hold something else, model-labelled from their names and values.
MISFILED = {754, 755, 950, 2835, 2855, 3139, 3140}
CENTRAL_AGES = {1473, 1489, 1554, 2034, 2035}
SELECT_ONLY = {2153}
MISPRINTED_SURVIVORS = {2718, 2829}


def library():
    """pymort's files, in the order of their numbers."""
    folder = Path(importlib.util.find_spec("pymort").origin).parent / "table_xml"
    return sorted(folder.glob("t*.xml"), key=lambda path: int(path.stem[1:]))


def written(table, year):
    """A table's values by age."""
    cells = [
        (outer.get("t"), y.get("t"), y.text)
        for outer in table.findall("Values/Axis")
        for y in outer.iter("Y")
    ]
    if year is not None:
        cells = [(None, age, text) for age, when, text in cells if when == str(year)]
    return {int(age): float(text) for _, age, text in cells if text and text.strip()}


def true_cause(number, kind):
    if kind == ACCIDENTS:
        return "accidental deaths"
    if kind in OTHER_KINDS or number in MISFILED:
        return "not of probabilities of death"
    if number in CENTRAL_AGES:
        return "central ages"
    if number in MISPRINTED_SURVIVORS:
        return "which survivors cannot"
    return "by age and duration" if number in SELECT_ONLY else None


def readings(path, tables, **options):
    """Each table that the file gives when the advice of its errors is followed, with the options used."""
    try:
        return [(pm.read_life_table(path, **options), options)]
    except pm.ProjmortError as error:
        if "sheet=" in str(error) and "sheet" not in options:
            more = [{"sheet": place} for place in range(len(tables))]
        elif (years := re.search(r"several years: \d+-(\d+)", str(error))) and "year" not in options:
            more = [{"year": int(years[1])}]
        elif "columns={'lx': 'values'}" in str(error) and "columns" not in options:
            more = [{"columns": {"lx": "values"}}]
        else:
            raise
    return [found for each in more for found in readings(path, tables, **options, **each)]


def judged(table, values, survivors):
    """How the table ends. It is an AssertionError if its rates or life expectancy are not the file's."""
    own = np.array([values[age] for age in table.ages])
    assert np.array_equal(table.lx if survivors else table.qx, own), "other rates than the file's"
    lost = [value for age, value in values.items() if age not in table.ages]
    assert survivors or own[-1] == 1 or not any(lost), "ages were lost"
    dying, first = table.qx, int(table.ages[0])
    if np.isnan(table.ex[0]):
        assert dying.max() < 1 and table.ages[-1] < 119, "complete, but without a life expectancy"
        return "stops with people alive"
    found = table.life_expectancy(first)
    if np.any(table.widths[:-1] > 1):
        assert 20 < found < 90 and table.ex[-1] > 1, "an implausible life expectancy"
        return "abridged, with a life expectancy"
    assert abs(found - np.cumprod(1 - dying).sum() - 0.5) < 0.5 * dying[0] + 0.01, "another life expectancy"
    return "complete, with a life expectancy"


def outcome(path):
    root = ElementTree.parse(path).getroot()
    tables = root.findall("Table")
    cause = true_cause(int(path.stem[1:]), root.find("ContentClassification/ContentType").get("tc"))
    try:
        with warnings.catch_warnings(action="ignore", category=pm.ProjmortWarning):
            found = readings(path, tables)
    except pm.ProjmortError as error:
        assert cause is not None and cause in str(error), f"refused: {error}"
        return f"refused: {cause}"
    assert cause is None, f"loaded, though {cause}"
    for table, options in found:
        # Ultimate rates come last, and the pieces of an abridged table belong together.
        pieces = tables if np.any(table.widths[:-1] > 1) else [tables[options.get("sheet", -1)]]
        values = {
            age: value for piece in pieces for age, value in written(piece, options.get("year")).items()
        }
        ending = judged(table, values, "columns" in options)
    return ending


def main():
    counts = Counter()
    for path in library():
        try:
            counts[outcome(path)] += 1
        except AssertionError as error:
            counts["WRONG"] += 1
            print(f"{path.name}: {error}")
    for name, count in sorted(counts.items()):
        print(f"{count:5} {name}")
    return int("WRONG" in counts)


if __name__ == "__main__":
    sys.exit(main())
