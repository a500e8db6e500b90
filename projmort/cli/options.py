"""Flags that several commands share, in sets, and what each set means to the library."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar

import typer

import projmort as pm
from projmort._arrays import spans
from projmort.cli import values
from projmort.cli.messages import FLAGS, reading
from projmort.errors import SettingError

_DEMO_AGES = "40-89"


def flag(metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


def model_names(usual: str) -> Any:
    return flag("NAMES", f"With commas between. By default {usual}.", "--models", "--model")


Out = Annotated[str, flag("DIR", "The folder to write to. Jobs that share it share one report.")]
OptionalOut = Annotated[str | None, flag("DIR", "Also write the results to this folder.")]
Interest = Annotated[float, flag("RATE", "For the annuities, such as 0.03 for 3%.")]
ToAge = Annotated[int | None, flag("AGE", "Count only the years lived before this age.")]
Workers = Annotated[int | None, flag("N", "Processes for refits; -1 is one for each core.")]


def with_sets(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each parameter that is a set of flags, and hand the command the sets."""
    own = inspect.signature(command).parameters
    sets: dict[str, Any] = {
        name: each.annotation for name, each in own.items() if is_dataclass(each.annotation)
    }
    fields = {name: inspect.signature(kind).parameters for name, kind in sets.items()}

    def gathered(**given: Any) -> None:
        made = {
            name: kind(**{field: given.pop(field) for field in fields[name]}) for name, kind in sets.items()
        }
        running = FLAGS.set(gathered.__annotations__)
        try:
            command(**made, **given)
        finally:
            FLAGS.reset(running)

    for name, kind in sets.items():
        for each in fields[name].values():
            # The heading that the help lists the flag under.
            each.annotation.__metadata__[0].rich_help_panel = getattr(kind, "heading", None)
    flat = [each for name in own for each in (fields[name].values() if name in sets else [own[name]])]
    functools.update_wrapper(gathered, command)
    gathered.__annotations__ = {each.name: each.annotation for each in flat}
    vars(gathered)["__signature__"] = inspect.Signature(
        [each.replace(kind=each.KEYWORD_ONLY) for each in flat]
    )
    return gathered


@dataclass(frozen=True, kw_only=True)
class DataFlags:
    heading: ClassVar[str] = "Data"
    data: Annotated[
        str | None,
        typer.Argument(metavar="DATA", help="Deaths and exposures: text, a workbook, Parquet or R data."),
    ] = None
    demo: Annotated[bool, flag(None, "Use the built-in synthetic deciles, at ages 40-89.", "--demo")] = False
    exposure: Annotated[str | None, flag("FILE", "A second file, of exposures.")] = None
    rates: Annotated[str | None, flag("FILE", "A second file, of death rates.")] = None
    sex: Annotated[str | None, flag("male|female|total|both", "However the file spells it.")] = None
    ages: Annotated[str | None, flag("RANGE", "The ages to use, such as 40-89.")] = None
    years: Annotated[str | None, flag("RANGE", "The years to use, such as 2001-2019.")] = None
    groups: Annotated[list[str] | None, flag("LABELS", "The groups to use.")] = None
    where: Annotated[list[str] | None, flag("COLUMN=VALUE", "Keep these rows. Repeat it for more.")] = None
    columns: Annotated[list[str] | None, flag("OURS=THEIRS", "Name a column, such as exposure=lives.")] = None
    sheet: Annotated[list[str] | None, flag("NAME", "A sheet; or deaths=NAME and exposure=NAME.")] = None
    sum_over: Annotated[list[str] | None, flag("COLUMN", "Add up over a column, such as the cause.")] = None
    open_top: Annotated[bool | None, flag(None, "Whether an unmarked top age is open.")] = None
    population_at: Annotated[
        str | None, flag("start|mid|end", "When in the year populations were counted.")
    ] = None
    decimal: Annotated[str | None, flag("MARK", "The decimal mark, if it is in doubt.")] = None
    encoding: Annotated[str | None, flag("NAME", "The text encoding, if it is in doubt.")] = None
    ungroup: Annotated[bool, flag(None, "Split age bands into single ages.", "--ungroup")] = False

    def read(self) -> pm.MortalityData:
        data = self._whole()
        data = data.ungroup() if self.ungroup else data
        ages = _DEMO_AGES if self.demo and self.ages is None else self.ages
        return data.select(
            ages=values.among("--ages", ages, data.ages, data.widths),
            years=values.among("--years", self.years, data.years),
            groups=values.items(self.groups, data.groups) or None,
        )

    def _whole(self) -> pm.MortalityData:
        options = self.reading()
        if self.demo:
            if given := [name for name, value in options.items() if value is not None and name != "sex"]:
                raise SettingError(f"--demo reads no file, so it takes no --{given[0].replace('_', '-')}.")
            if self.data is not None:
                raise SettingError("Give either a file of data or --demo, not both.")
            return pm.datasets.synthetic_deciles("male" if self.sex is None else self.sex.lower())
        if self.data is None:
            raise SettingError("Give a file of deaths and exposures, or --demo for synthetic data.")
        return pm.read(self.data, **options)

    def reading(self) -> dict[str, Any]:
        """The options of `projmort.read`."""
        where = values.pairs("--where", self.where, "region=North")
        sheets = self.sheet or []
        one_sheet = len(sheets) == 1 and "=" not in sheets[0]
        return {
            **{
                name: getattr(self, name)
                for name in ("exposure", "rates", "sex", "open_top", "population_at", "decimal", "encoding")
            },
            "where": {name: kept if len(kept) > 1 else kept[0] for name, kept in where.items()} or None,
            "columns": values.single_pairs("--columns", self.columns, "exposure=lives") or None,
            "sheet": sheets[0]
            if one_sheet
            else values.single_pairs("--sheet", sheets, "deaths=Table1") or None,
            "sum_over": values.items(self.sum_over) or None,
        }


@dataclass(frozen=True, kw_only=True)
class ModelFlags:
    heading: ClassVar[str] = "Model"
    cohort: Annotated[str | None, flag("none|common|group", "The cohort effect.")] = None
    random: Annotated[list[str] | None, flag("EFFECTS", "Any of period,cohort,age; or none.")] = None
    dynamics: Annotated[str | None, flag("joint|two-step", "When the time series are fitted.")] = None
    dispersion: Annotated[str | None, flag("FORMULA", "Such as 1, 'C(age)' or poisson.")] = None
    link: Annotated[str | None, flag("log|logit", "logit makes deaths binomial.")] = None
    statistic: Annotated[str | None, flag("I|II", "The response of the improvement model.")] = None
    shared_by_sexes: Annotated[
        list[str] | None, flag("EFFECTS", "With --sex both, effects that the sexes share.")
    ] = None
    zero_cohort_trend: Annotated[
        bool, flag(None, "Hold the cohort effect's trend at zero.", "--zero-cohort-trend")
    ] = False
    clip: Annotated[int, flag("N", "Leave out the N oldest and N youngest cohorts.")] = 0
    exclude_years: Annotated[str | None, flag("RANGE", "Years to give no weight, such as 2020-2022.")] = None
    keep_years: Annotated[str | None, flag("RANGE", "Odd years to keep in without a warning.")] = None

    def model(self, name: str | None) -> pm.Model | str | None:
        """Only the name if nothing else was chosen, so that the library can adapt a default model to the data."""
        plain = ("cohort", "dynamics", "dispersion", "link", "statistic")
        options = {option: value for option in plain if (value := getattr(self, option)) is not None}
        if self.zero_cohort_trend:
            options["zero_cohort_trend"] = True
        if self.shared_by_sexes:
            options["shared_by_sexes"] = values.items(self.shared_by_sexes)
        if self.random:
            options["random"] = [kind for kind in values.items(self.random) if kind not in ("none", "")]
        # Made in any case, so that a mistyped name is refused before the first fit.
        made = pm.model(name, **options)
        return made if options else None if name == "default" else name

    def models(self, names: list[str]) -> dict[str, pm.Model | str | None]:
        return {name: self.model(name) for name in names}

    def weights(self, data: pm.MortalityData) -> dict[int, float] | None:
        excluded = values.numbers("--exclude-years", self.exclude_years)
        kept = values.numbers("--keep-years", self.keep_years)
        if both := set(excluded) & set(kept):
            raise SettingError(f"{spans(both)} cannot be both excluded and kept.")
        for name, years in (("--exclude-years", excluded), ("--keep-years", kept)):
            if years and not set(years) & set(data.years.tolist()):
                raise SettingError(f"{name} names none of the data's years, {spans(data.years)}.")
        return dict.fromkeys(excluded, 0.0) | dict.fromkeys(kept, 1.0) or None


@dataclass(frozen=True, kw_only=True)
class PathFlags:
    heading: ClassVar[str] = "Projection"
    seed: Annotated[int, flag("N", "The same seed gives the same paths.")] = 1
    uncertainty: Annotated[str, flag("KIND", "full, dynamics, process, semiparametric or residual.")] = "full"
    reference: Annotated[str | None, flag("FILE", "A longer history of the wider population.")] = None
    reference_exposure: Annotated[str | None, flag("FILE", "The reference's exposures.")] = None
    reference_rates: Annotated[str | None, flag("FILE", "The reference's death rates.")] = None
    reference_sex: Annotated[str | None, flag("SEX", "By default that of the data.")] = None
    reference_where: Annotated[
        list[str] | None, flag("COLUMN=VALUE", "Keep these rows of the reference.")
    ] = None
    reference_columns: Annotated[list[str] | None, flag("OURS=THEIRS", "Name a column of the reference.")] = (
        None
    )
    reference_sheet: Annotated[list[str] | None, flag("NAME", "The reference's sheet or sheets.")] = None
    jump_off: Annotated[str, flag("fitted|observed", "The rates that the paths start from.")] = "fitted"
    closure: Annotated[
        str | None, flag("tapered|kannisto|hyperbolic", "Rates above the fitted ages; by default tapered.")
    ] = None
    defaults: Annotated[str | None, flag("RELEASE", "0.1 restores that release's defaults.")] = None
    half_life: Annotated[float | None, flag("YEARS", "Of a group's own trend; inf to persist.")] = None
    lookback: Annotated[int | None, flag("YEARS", "The last years that the time series use.")] = None
    changing_drift: Annotated[bool | None, flag(None, "Whether the drift itself wanders.")] = None
    sex_half_life: Annotated[float | None, flag("YEARS", "Of each sex's own trend.")] = None
    pair_half_life: Annotated[float | None, flag("YEARS", "Of one sex's own trend within a group.")] = None
    nowcast: Annotated[bool, flag(None, "Use the reference's years after the data's last.", "--nowcast")] = (
        False
    )
    shock_years: Annotated[str | None, flag("RANGE", "Years whose excess is passing, such as 2020-2022.")] = (
        None
    )
    shock_half_life: Annotated[float, flag("YEARS", "Of that excess afterwards; 0 for none.")] = 0.0

    def simulation(self, data: pm.MortalityData) -> dict[str, Any]:
        """The options of `projmort.simulate`."""
        options = {name: value for name, value in vars(self).items() if not name.startswith("reference")}
        shock_years = values.numbers("--shock-years", self.shock_years) or None
        return {**options, "shock_years": shock_years, "reference": self._reference(data)}

    def _reference(self, data: pm.MortalityData) -> pm.MortalityData | None:
        own = {
            name.removeprefix("reference_"): value
            for name, value in vars(self).items()
            if name.startswith("reference_")
        }
        if self.reference is None:
            if any(own.values()):
                raise SettingError("Give the reference's deaths too, with --reference.")
            return None
        options: dict[str, Any] = DataFlags(**own).reading() | {"sex": own["sex"] or data.sex}
        with reading("reference", "In the reference: "):
            return pm.read(self.reference, **options)


def input_files(source: DataFlags, future: PathFlags | None = None) -> dict[str, Path]:
    named = {name: getattr(source, name) for name in ("data", "exposure", "rates")}
    for name in ("reference", "reference_exposure", "reference_rates") if future else ():
        named[name] = getattr(future, name)
    return input_paths(named)


def input_paths(named: Mapping[str, str | None]) -> dict[str, Path]:
    """The files that were given, by their roles."""
    return {name.replace("_", " ").strip(): Path(path).expanduser() for name, path in named.items() if path}
