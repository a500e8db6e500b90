"""Statistical offices' layouts: as published, as saved again, in their other forms, and damaged."""

import contextlib
import csv
import io
import json
import os
import random
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import projmort as pm
from projmort.cli.app import app
from projmort.errors import DataError, DataWarning, ProjmortError

pytestmark = pytest.mark.filterwarnings("ignore::projmort.errors.DataWarning")

FOLDER = Path(__file__).parent / "published"
CASES = json.loads((FOLDER / "expected.json").read_text())
LAYOUTS = {
    "lexis_plain": "Kannisto-Thatcher",
    "hmd_population": "Human Mortality Database",
    "cdc_wonder": "CDC WONDER",
    "pxweb_iceland": "PxWeb",
    "pxweb_sweden": "PxWeb",
    "stats_nz": "Stats NZ",
    "destatis_genesis": "Destatis",
    "eurostat_tsv": "Eurostat",
    "ons_ages_over_sexes": "ONS",
}


def read(name, changed=lambda path: path, **options):
    options = CASES[name]["options"] | options
    if "exposure" in options:
        options["exposure"] = changed(FOLDER / options["exposure"])
    return pm.read(changed(FOLDER / CASES[name]["path"]), **options)


def assert_expected(data, name):
    expect = CASES[name]["expect"]
    assert data.deaths[data.observed].sum() == pytest.approx(
        expect["deaths"], rel=expect.get("deaths_rtol", 1e-9)
    )
    assert data.exposure[data.observed].sum() == pytest.approx(expect["exposure"], rel=1e-9)


@pytest.mark.parametrize("name", CASES)
def test_published_files(name):
    if "refuse_regex" in CASES[name]:
        with pytest.raises(DataError, match=CASES[name]["refuse_regex"]):
            read(name)
        return
    data = read(name)
    assert_expected(data, name)
    assert any(note.startswith("Layout") and LAYOUTS.get(name, "") in note for note in data.notes)


@pytest.mark.parametrize("name", sorted(LAYOUTS.keys() - {"lexis_plain", "destatis_genesis"}))
def test_both_sexes(name):
    data = read(name, sex="both")
    assert data.sex == "both"
    assert_expected(data.select(sex="male"), name)


@pytest.mark.parametrize("sex", ["male", "both"])
def test_a_population_without_sexes_is_not_that_of_one(sex):
    with pytest.raises(DataError, match="sex='total'"):
        read("destatis_genesis", sex=sex)


@pytest.mark.parametrize(
    "name", ["cdc_wonder", "pxweb_iceland", "stats_nz", "destatis_genesis", "eurostat_tsv"]
)
@pytest.mark.parametrize("form", ["workbook", "unicode text", "semicolons"])
def test_saved_again_by_a_spreadsheet(write, name, form):
    def saved(path):
        separator = {"cdc": "\t", "est": "\t", "sta": ","}.get(path.name[:3], ";")
        rows = list(csv.reader(io.StringIO(path.read_text("cp1252")), delimiter=separator))
        if form == "workbook":
            typed = [
                [float(text) if text.replace(".", "", 1).isdigit() else text for text in row] for row in rows
            ]
            return write({"Sheet1": typed}, path.name)
        text, width = io.StringIO(), max(map(len, rows))
        csv.writer(text, delimiter=";" if form == "semicolons" else "\t").writerows(
            row + [""] * (width - len(row)) for row in rows
        )
        return write(text.getvalue().encode("utf-8-sig" if form == "semicolons" else "utf-16"), path.name)

    assert_expected(read(name, saved), name)


def test_check_names_the_layout_and_the_assumptions():
    files = [str(FOLDER / "genesis_12613.csv"), "--exposure", str(FOLDER / "genesis_12411.csv")]
    said = " ".join(CliRunner().invoke(app, ["check", *files, "--sex", "total"]).output.split())
    for words in (
        "Destatis GENESIS",
        "populations on 31 December",
        "'-' was read as none",
        "--population-at mid",
    ):
        assert words in said


# Each pair has 3 and 4 deaths of men in 2019, among 100 lives aged 0 and 200 aged 1 or more.
SDMX = "DATAFLOW,LAST UPDATE,freq,unit,age,sex,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
FLAT = (
    "Statistik_Code;Statistik_Label;Zeit_Code;Zeit_Label;Zeit;1_Merkmal_Code;1_Merkmal_Label;1_Auspraegung_Code;"
    "1_Auspraegung_Label;2_Merkmal_Code;2_Merkmal_Label;2_Auspraegung_Code;2_Auspraegung_Label;{}\n"
)
COUNTS = [(2019, 0, 90), (2019, 1, 180), (2020, 0, 110), (2020, 1, 220)]
AGES_IN_WORDS = ["Less than 1 year", "Open-ended age class"]
GERMAN_AGES = ["unter 1 Jahr", "1 Jahr und mehr"]
FORMS = {
    "Eurostat, SDMX": (
        SDMX
        + "ESTAT:DEMO_MAGEC(1.0),x,A,NR,Y_LT1,M,AA,2019,3,\nESTAT:DEMO_MAGEC(1.0),x,A,NR,Y_OPEN,M,AA,2019,4,p",
        SDMX
        + "".join(
            f"ESTAT:DEMO_PJAN(1.0),x,Annual,Number,{AGES_IN_WORDS[age]},Males,AA,{y},{n},\n"
            for y, age, n in COUNTS
        ),
    ),
    "Eurostat, older, with an empty age and a band of others": (
        "unit,sex,age,geo\\time\t2019 \nNR,M,Y_LT1,AA\t3 \nNR,M,Y1,AA\t: z\nNR,M,Y_OPEN,AA\t4 bp\nNR,M,UNK,AA\t1",
        "unit,sex,age,geo\\time\t2020 \t2019 \nNR,M,Y_LT1,AA\t110 \t90\nNR,M,Y1-4,AA\t20 \t10\n"
        "NR,M,Y_GE5,AA\t200 e\t170\nNR,M,Y_LT5,AA\t130 \t100",
    ),
    "Destatis, sexes across and dates down": (
        "Tabelle: 99613-0003\nGestorbene: Musterland;;\n;2019;\n;männlich;weiblich\nunter 1 Jahr;3;-\n"
        "1 bis unter 5 Jahre;-;1\n5 Jahre und mehr;4;1\n__________\n© Musteramt",
        "Table: 99411-0006\nPopulation: Musterland, reference date;;;\n;;Sex;Sex\n;;Male;Female\n"
        + "".join(
            f"{y - 1}-12-31;{['under 1 year', '1 year and over'][age]};{n};7\n" for y, age, n in COUNTS
        ),
    ),
    "Destatis, flat": (
        FLAT.format("BEV002__Gestorbene__Anzahl")
        + "".join(
            f"1;S;JAHR;Jahr;2019;G;Geschlecht;M;männlich;A;Alter;A;{GERMAN_AGES[a]};{a + 3}\n" for a in (0, 1)
        ),
        FLAT.format("BEVSTD__Bevoelkerungsstand__Anzahl")
        + "".join(
            f"1;S;T;Stichtag;31.12.{y - 1};G;Geschlecht;M;männlich;A;Alter;A;{GERMAN_AGES[a]};{n}\n"
            for y, a, n in COUNTS
        ),
    ),
    "Destatis, a block for each date": (
        "year,sex,0,1+\n2019,m,3,4",
        "Bevölkerung: Musterland;;\nAltersjahre;Geschlecht;\n;männlich;weiblich\n31.12.2018;;\nunter 1 Jahr;90;1\n"
        "1 Jahr und mehr;180;1\n31.12.2019;;\nunter 1 Jahr;110;1\n1 Jahr und mehr;220;1",
    ),
    "Stats NZ, years down": (
        '"Deaths by age and sex (Annual-Dec)","",""\n"","Male",""\n" ","Infant","1 years and over"\n2019,3,4\n"Units:"',
        '"Estimated Resident Population (Annual-Dec)"\n"","As At","",""\n"","Male","",""\n'
        '" ","0 Years","1 Years and Over","Total All Ages"\n2018,90,180,270\n2019,110,220,330',
    ),
    "PxWeb, Swedish": (
        '"Döda efter region, ålder, kön och år"\n\n"region","ålder","kön","2019"\n"00 Riket","0 år","män",3\n'
        '"00 Riket","1+ år","män",4',
        '"Folkmängden den 31 december efter ålder, kön och år"\n\n"ålder","kön","Folkmängd 2018","Folkmängd 2019"\n'
        '"0 år","män",90,110\n"1+ år","män",180,220',
    ),
    "PxWeb, Finnish, with sexes and years in the headings": (
        '"Deaths by Age, Year, Sex and Information"\n\n"Age";"2019 Total Deaths";"2019 Males Deaths"\n"Total";9;7\n'
        '"0";4;3\n"1 -";5;4',
        '"Population 31.12. by Age, Year, Sex and Information"\n\n"Age";"Males 2018";"Males 2019"\n"0";90;110\n'
        '"1 -";180;220',
    ),
    "PxWeb, long, in one file": (
        '"age";"sex";"year";"contents";"Table 1"\n"0 years";"Males";"2019";"Deaths";3\n'
        '"1 år eller eldre";"Males";"2019";"Deaths";4\n'
        + "".join(
            f'"{["0 years", "1+"][a]}";"Males";"{y}";"Population 1 January";{n}\n' for y, a, n in COUNTS
        ),
        None,
    ),
    "WONDER, with totals and the sex and year in the query": (
        '"Notes","Ten-Year Age Groups","Ten-Year Age Groups Code",Deaths,Population,Crude Rate\n'
        ',"< 1 year","1",3,100,Unreliable\n,"1+ years","1+",4,200,Unreliable\n,"Not Stated","NS",1,Not Applicable,x\n'
        '"Total",,,8,300,9\n"---"\n"Query Parameters:"\n"Sex: Male"\n"Year/Month: 2019"',
        None,
    ),
    "WONDER, with a year that is not over": (
        "Notes\tYear\tYear Code\tSex\tSex Code\tSingle-Year Ages\tSingle-Year Ages Code\tDeaths\tPopulation\n"
        "\t2019 (provisional)\t2019\tMale\tM\t< 1 year\t0\t3\t100\n"
        "\t2019 (provisional)\t2019\tMale\tM\t1+ years\t1\t4\t200\n"
        "\t2020 (provisional and partial)\t2020\tMale\tM\t< 1 year\t0\t1\t100",
        None,
    ),
    "ONS, with measures above and the year in the title": (
        "Table 1: England, 2019\n,Deaths,,,,Population,,,\n,<1,,1+,,<1,,1+,\n"
        "Area,Males,Females,Males,Females,Males,Females,Males,Females\nEngland,3,1,4,1,100,9,200,9",
        None,
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_other_forms(write, form):
    deaths, lives = FORMS[form]
    data = pm.read(write(deaths, "a.csv"), exposure=lives and write(lives, "b.csv"), sex="male")
    assert (data.years.tolist(), data.open_age) == ([2019], 1)
    assert (data.deaths.ravel().tolist(), data.exposure.ravel().tolist()) == ([3, 4], [100, 200])
    assert f"{form.partition(',')[0]}" in " ".join(data.notes)


def test_eurostats_open_class_follows_the_country_and_year(write):
    head = "unit,sex,age,geo\\time\t2018\t2019\t2020\n"
    rows = "NR,M,Y98,AA\t5\t5\t5\nNR,M,Y99,AA\t:\t4\t4\nNR,M,Y_OPEN,AA\t7\t3\t3\n"
    rows += "NR,M,Y98,BB\t5\t5\t5\nNR,M,Y99,BB\t:\t:\t:\nNR,M,Y_OPEN,BB\t7\t7\t7"
    files = {"path": write(head + rows, "demo_magec.tsv"), "exposure": write(head + rows, "demo_pjan.tsv")}
    np.testing.assert_array_equal(
        pm.read(**files, where={"geo": "AA"}).deaths, [[[5, np.nan, np.nan], [5, 4, 3]]]
    )
    assert pm.read(**files, where={"geo": "BB"}).open_age == 99
    with pytest.raises(DataError, match="given for the exposure, but holds deaths"):
        pm.read(files["exposure"], exposure=files["path"], where={"geo": "AA"})


def test_places_must_match_and_must_not_overlap(write):
    def table(counts):
        rows = [f"NR,M,Y60,{geo}\t{count}\t{count + 2}" for geo, count in counts.items()]
        return "\n".join(["unit,sex,age,geo\\time\t2019\t2020", *rows])

    with pytest.raises(DataError, match="matching pair"):
        pm.read(write(table({"AA": 3})), exposure=write(table({"BB": 90}), "b.tsv"))
    with pytest.raises(DataError, match="'DE' contains 'DE1'"):
        pm.read(
            write(table({"DE": 9, "DE1": 2})),
            exposure=write(table({"DE": 90, "DE1": 20}), "b.tsv"),
            sum_over=["geo"],
        )


def test_a_year_to_june_is_no_calendar_year(write):
    deaths, lives = FORMS["Stats NZ, years down"]
    with pytest.raises(DataError, match="same periods"):
        pm.read(write(deaths.replace("-Dec", "-Jun")), exposure=write(lives, "b.csv"))


def test_a_population_of_pxweb_without_a_date_is_queried(write):
    deaths, lives = FORMS["PxWeb, Swedish"]
    files = {"path": write(deaths), "exposure": write(lives.replace(" den 31 december", ""), "b.csv")}
    with pytest.warns(DataWarning, match="31 December population_at='end'"):
        pm.read(**files)
    assert pm.read(**files, population_at="end").exposure.ravel().tolist() == [100, 200]


SPLINTERS = [
    *',;\t\n" -+:\\0',
    "",
    "Total",
    "2019",
    "31.12.2019",
    "2001-2003",
    "Y_OPEN",
    "---",
    "age",
    "Male",
    "9" * 400,
]


@pytest.mark.parametrize("seed", range(len(FORMS) * int(os.environ.get("PROJMORT_FUZZ_ROUNDS", "1"))))
def test_damaged_files_fail_only_in_our_own_way(write, seed):
    rng = random.Random(seed)
    for _ in range(12):
        texts = [text for text in list(FORMS.values())[seed % len(FORMS)] if text]
        for _ in range(rng.randint(1, 3)):
            which, glue = rng.randrange(len(texts)), rng.choice(["", "\n", "\n", ",", ";", "\t", " "])
            parts = texts[which].split(glue) if glue else list(texts[which]) or [""]
            here = rng.randrange(len(parts))
            parts[here : here + rng.choice([0, 1, 1, 5])] = [
                rng.choice([rng.choice(SPLINTERS), rng.choice(parts)])
            ]
            texts[which] = glue.join(parts)
        paths = [write(text, f"{place}.csv") for place, text in enumerate(texts)]
        options = rng.choice(
            [{"sex": "male"}, {"sex": "both"}, {}, {"where": {"year": 2019}}, {"sum_over": ["geo"]}]
        )
        with contextlib.suppress(ProjmortError):
            data = pm.read(paths[0], exposure=paths[1] if len(paths) > 1 else None, **options)
            assert np.isfinite(data.rates[data.observed]).all()
