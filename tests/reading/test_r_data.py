"""R's data files, written here by the rules of its serialisation format."""

import contextlib
import gzip
import lzma
import random
import struct

import numpy as np
import pytest

import projmort as pm
from projmort.errors import DataError, LimitError, ProjmortError

pytest.importorskip("rdata")
pytestmark = pytest.mark.filterwarnings("ignore::projmort.errors.DataWarning")


def ints(*values):
    return struct.pack(f">{len(values)}i", *values)


def char(text):
    return ints(9 | 8 << 12, len(text.encode())) + text.encode()


def pairs(named):
    return b"".join(ints(2 | 1 << 10, 1) + char(name) + value for name, value in named.items()) + ints(254)


def r(items, **attributes):
    """A vector of numbers or texts, or a list if `items` is a dict."""
    if isinstance(items, dict):
        items, attributes = list(items.values()), {"names": r(list(items)), **attributes}
    if isinstance(items[0], bytes):
        kind, body = 19, b"".join(items)
    elif isinstance(items[0], str):
        kind, body = 16, b"".join(map(char, items))
    else:
        kind, body = (
            (13, ints(*items)) if isinstance(items[0], int) else (14, struct.pack(f">{len(items)}d", *items))
        )
    named = {name.rstrip("_"): value for name, value in attributes.items()}
    return ints(kind | bool(named) << 9, len(items)) + body + (pairs(named) if named else b"")


def rds(value):
    return b"X\n" + ints(2, 0x40300, 0x20300) + value


def rda(**objects):
    return b"RDX2\n" + rds(pairs(objects))


def matrix(values, ages=("88", "89", "90+")):
    names = r([r(list(ages)), r(["2018", "2019"])])
    return r(np.asarray(values, float).ravel().tolist(), dim=r([3, 2]), dimnames=names)


DEATHS, LIVES = np.array([[3, 4, 9], [2, 5, 8]]), np.array([[100, 90, 60], [110, 80, 70]])


def stmomo(kind="central"):
    ages = ("88", "89", "90")
    fields = {
        "Dxt": matrix(DEATHS, ages),
        "Ext": matrix(LIVES, ages),
        "ages": r([88, 89, 90]),
        "years": r([2018, 2019]),
    }
    return r(
        {**fields, "type": r([kind]), "series": r(["male"]), "label": r(["Erewhon"])},
        class_=r(["StMoMoData"]),
    )


def demogdata(kind="mortality"):
    fields = {
        "type": r([kind]),
        "label": r(["Erewhon"]),
        "year": r([2018, 2019]),
        "age": r([88.0, 89.0, 90.0]),
    }
    rates = r({"female": matrix(DEATHS / LIVES / 2), "male": matrix(DEATHS / LIVES)})
    lives = r({"female": matrix(LIVES), "male": matrix(LIVES)})
    return r({**fields, "rate": rates, "pop": lives}, class_=r(["demogdata"]))


def assert_right(data, lives=LIVES):
    assert (data.years.tolist(), data.ages.tolist()) == ([2018, 2019], [88, 89, 90])
    np.testing.assert_allclose(data.deaths[0], DEATHS)
    np.testing.assert_allclose(data.exposure[0], lives)


def test_stmomo(write):
    data = pm.read(write(gzip.compress(rds(stmomo()))))
    assert_right(data)
    assert data.sex == "male" and data.open_age is None
    assert_right(pm.read(write(rda(men=stmomo("initial")))), LIVES - DEATHS / 2)


def test_demography(write):
    path = write(lzma.compress(rda(mortality=demogdata(), births=demogdata("fertility"))))
    data = pm.read(path, sex="both")
    assert_right(data.select(sex="male"))
    assert data.open_age == 90 and data.select(sex="female").deaths.sum() == pytest.approx(DEATHS.sum() / 2)
    with pytest.raises(DataError, match="holds no data frame"):
        pm.read(write(rds(demogdata("fertility"))))


def test_matrices_and_several_objects(write):
    assert_right(pm.read(write(rda(Dxt=matrix(DEATHS), Ext=matrix(LIVES)))))
    assert_right(pm.read(write(rds(matrix(DEATHS))), exposure=write(rds(matrix(LIVES)), "b.rds")))
    path = write(rda(ours=stmomo(), theirs=stmomo("initial")))
    with pytest.raises(DataError, match="sheet='ours'"):
        pm.read(path)
    assert_right(pm.read(path, sheet="ours"))


def test_factors_have_their_labels_and_missing_values_stay_missing(write):
    age = r([2, 1], levels=r(["60", "61"]), class_=r(["factor"]))
    columns = {"year": r([2019, 2019]), "age": age, "deaths": r([4, -(2**31)]), "pop": r([1.234, 9.0])}
    data = pm.read(write(rds(r(columns, class_=r(["tbl_df", "data.frame"])))))
    np.testing.assert_array_equal([data.deaths.ravel(), data.exposure.ravel()], [[np.nan, 4], [9, 1.234]])


def test_a_short_sequence_cannot_take_the_memory(write):
    about = ints(2, 1) + char("compact_intseq") + ints(254)
    with pytest.raises(LimitError, match="number of fields"):
        pm.read(write(rds(ints(238) + about + r([2e9, 1.0, 1.0]) + ints(254))))


@pytest.mark.filterwarnings("ignore:Tag not implemented")
def test_damaged_files_fail_only_in_our_own_way(write):
    rng = random.Random(1)
    for _ in range(40):
        content = bytearray(rng.choice([rds(stmomo()), rda(a=demogdata())]))
        content[rng.randrange(len(content))] = rng.randrange(256)
        with contextlib.suppress(ProjmortError):
            data = pm.read(write(bytes(content)), sex="male")
            assert np.isfinite(data.rates[data.observed]).all()
