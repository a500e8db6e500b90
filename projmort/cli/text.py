"""What the commands print."""

from collections.abc import Sequence
from dataclasses import replace
from textwrap import fill

import pandas as pd

from projmort._arrays import spans
from projmort.cli.messages import in_flags
from projmort.data import labels
from projmort.data.checks import DataCheck
from projmort.data.mortality_data import MortalityData
from projmort.report.output import Output
from projmort.report.page import Chapter
from projmort.report.run.results import Results
from projmort.report.words import SYNTHETIC

_WIDTH = 100
_MOST_ROWS = 40
_FIGURES = {"rank": ".0f", "loglik": ".2f", "parameters": ".0f", "constraints": ".0f", "dof": ".6g"}
_SCORES = {
    "deviance": "deviance",
    "log_rate_error": "log-rate error",
    "absolute_error": "error",
    "crps": "CRPS",
    "covered": "coverage",
    "gap_absolute_error": "gap error",
    "gap_covered": "gap coverage",
    "sex_gap_absolute_error": "sex gap error",
    "sex_gap_covered": "sex gap coverage",
    "annuity_crps": "annuity CRPS",
    "annuity_covered": "annuity coverage",
}


def _described(data: MortalityData) -> str:
    return (
        f"{'SYNTHETIC data' if data.synthetic else 'Data'}: {len(data.groups)} group(s), "
        f"{f'{data.sex}, ' if data.sex else ''}ages {labels.age_range(data.ages, data.widths)}, "
        f"years {spans(data.years)}."
    )


def _grid(table: pd.DataFrame) -> str:
    return table.reset_index().to_string(index=False)


def _formatted(column: "pd.Series[float]", form: str) -> list[str]:
    return ["-" if pd.isna(value) else format(value, form) for value in column]


def files_written(output: Output, written: Sequence[str]) -> str:
    listed = fill(", ".join(written), _WIDTH, initial_indent="  ", subsequent_indent="  ")
    return f"Written to {output.path}:\n{listed}"


def outcome(chapter: Chapter, output: Output, written: Sequence[str]) -> str:
    """A job's summary, as in its report, and the files that it wrote."""
    lines = [SYNTHETIC] * bool(chapter.settings.get("synthetic")) + list(chapter.summary)
    return "\n".join([*lines, "", files_written(output, written)])


def run_summary(results: Results, output: Output, written: Sequence[str]) -> str:
    fit, settings = results.fit, results.projection.settings
    table = pd.DataFrame(index=pd.Index(list(map(str, fit.data.groups)), name="group"))
    for year in results.ends:
        quantiles = results.headline.xs(year, level="year").to_numpy()
        table[str(year)] = [f"{median:.2f} ({low:.2f} to {high:.2f})" for low, median, high in quantiles]
    more = [f"and {len(table) - _MOST_ROWS:,} more groups"] if len(table) > _MOST_ROWS else []
    lines = [
        _described(fit.data),
        f"Model: {settings['model']}, {'converged' if settings['converged'] else 'NOT converged'}; "
        f"{settings['paths']:,} paths, seed {settings['seed']}.",
        f"\n{results.title}, median (90% interval):",
        _grid(table.head(_MOST_ROWS)),
        *more,
        f"\n{files_written(output, written)}",
    ]
    return "\n".join(lines)


def findings(title: str, check: DataCheck) -> str:
    worded = tuple(replace(finding, message=in_flags(finding.message)) for finding in check.findings)
    heading = f"{title}\n{'=' * len(title)}\n" if title else ""
    return f"{heading}{replace(check, findings=worded)}"


def comparison(table: pd.DataFrame, data: MortalityData) -> str:
    blocks = [f"{_described(data)} Ranked by {table.attrs['by'].upper()}."]
    forms = {**_FIGURES, "aic": ".2f", "bic": ".2f", "delta": ".2f"}
    for likelihood, rows in table.groupby(table["likelihood"].fillna(""), sort=False):
        shown = pd.DataFrame({name: _formatted(rows[name], form) for name, form in forms.items()}, rows.index)
        shown["converged"] = ["yes" if converged else "NO" for converged in rows["converged"]]
        blocks.append((f"Likelihood: {likelihood}\n" if likelihood else "") + _grid(shown))
    return "\n\n".join(blocks)


def scores(table: pd.DataFrame, data: MortalityData) -> str:
    names = {name: shown for name, shown in _SCORES.items() if name in table and table[name].notna().any()}
    # Only origins from which every model forecast, so that none gains by failing at a hard one.
    made = table.groupby(["origin", "model"])["forecast"].count().unstack().gt(0)
    made = made.loc[:, made.any()]
    shared = made.index[made.all(axis=1)]
    origins = shared if len(shared) else made.index
    scored = table[table["origin"].isin(origins)].astype(dict.fromkeys(names, float))

    def means(keys: list[str]) -> str:
        grouped = scored.groupby(keys, sort=False)
        mean = grouped[list(names)].mean()
        shown = {names[name]: _formatted(mean[name], ".0%" if "covered" in name else ".3f") for name in names}
        shown["converged"] = ["yes" if converged else "NO" for converged in grouped["converged"].all()]
        return _grid(pd.DataFrame(shown, mean.index))

    attrs = table.attrs
    gaps = f"; gaps are to the first group{' of each sex' * (data.sex == 'both')}" * ("gap_covered" in names)
    key = (
        f"Means over the groups and the origins {spans(origins)}. Error, CRPS and the coverage of "
        f"{100 * attrs['level']:g}% intervals are of {attrs['basis']} life expectancy from age "
        f"{attrs['age']} to {attrs['to_age']}{gaps}."
    )
    return "\n\n".join(
        [f"{_described(data)}\n{fill(key, _WIDTH)}", means(["model"]), means(["model", "horizon"])]
    )
