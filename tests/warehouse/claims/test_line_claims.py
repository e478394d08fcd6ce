"""The claims behind a cell: they add up to it, and are those of the run."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace
from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from whole_book import MAPPING, export, net

from runoff.warehouse.claims import rebuilt
from runoff.warehouse.claims.line_claims import LineClaims, NoSingleClaims
from runoff.warehouse.claims.rebuilt import ClaimStore, data_key
from runoff.warehouse.config.settings import read_settings
from runoff.warehouse.db import connect, records
from runoff.warehouse.errors import InputError
from runoff.warehouse.results.run_tables import write_query
from runoff.warehouse.results.table_cache import TableCache
from runoff.warehouse.segments import under
from runoff.warehouse.staging import build_cube, ingest
from runoff.warehouse.staging.read_cube import read_cube
from runoff.warehouse.staging.splitting import segments_of, use_segments
from runoff.warehouse.store.runs import Run

from support import HEADER, project, write_rows

YEARS = "[calendar]\nmonths = 12\n"
ROWS = """
    2021-12-31,2021-03-01,2021-04-01,a,motor,open,10,40
    2021-12-31,2021-05-01,2021-06-01,b,motor,closed,7,0
    2022-12-31,2021-03-01,2021-04-01,a,motor,open,10,40
    2022-12-31,2021-05-01,2021-06-01,b,motor,closed,7,0
    2023-12-31,2021-03-01,2021-04-01,a,motor,closed,45.01,0
    2023-12-31,2021-05-01,2021-06-01,b,motor,open,7,100
    2023-12-31,2021-07-01,2023-06-01,c'<,motor,open,2,1
    2023-12-31,2023-05-01,2023-06-01,d,motor,open,5,5"""


def staged(opened):
    """What a close stores of the data, as a run, without the time that its fits take."""
    settings, folder = read_settings(opened.settings_file), opened.root / "run"
    with opened.writing() as scratch, connect(scratch) as db:
        loads = ingest.store(opened, ingest.stage(opened, settings, scratch))
        as_of = build_cube.build(db, loads, settings, None)
        use_segments(db)
        for name in ("cube", "periods", "triangles"):
            query, path = build_cube.TABLES[name], folder / f"{name}.parquet"
            write_query(db, query, path, run_id="run", as_of=as_of, lines=None)
        manifest = {
            "run_id": "run",
            "as_of": as_of.isoformat(),
            "loads": [ingest.entry(load) for load in loads],
            "settings": settings.model_dump(mode="json"),
            "settings_given": settings.model_dump(mode="json", exclude_unset=True),
            "lines": [row["line"] for row in records(db, "select distinct line from origins")],
            "segments": {name: asdict(it) for name, it in segments_of(db).items()},
        }
    return Run(folder, manifest, is_draft=True)


@pytest.fixture
def claims_of(tmp_path_factory):
    """Gives, for a project, the function from the name of a line or a branch to its claims."""

    def of_project(opened):
        run, store = staged(opened), ClaimStore(opened, tmp_path_factory.mktemp("scratch"))
        return lambda name="motor": LineClaims(
            store, TableCache(), dict.fromkeys(under(name, run.segments) or [name], run)
        )

    return of_project


def figures(row, keys):
    return [row[key] if row[key] is None else float(row[key]) for key in keys.split()]


def assert_ties(claims, cells):
    """Each cell's movement, and its cumulative amount, is the total of its claims."""
    run, first = next(iter(claims.run_by_line.values())), min(claims.periods)
    triangle = read_cube(run.folder, tuple(claims.run_by_line), run.calendar).triangle()
    for origin, age in cells:
        origins, last = range(first + origin, first + origin + 1), first + origin + age
        for start in (first, last):
            listing = claims.moved(origins, range(start, last + 1), most=2)
            for key, amounts in (
                ("payment", triangle.paid),
                ("incurred_change", triangle.incurred),
            ):
                known = [0, *amounts[origin, :age][~np.isnan(amounts[origin, :age])]]
                cell = amounts[origin, age] - (known[-1] if start > first else 0)
                shown = sum(row[key] for row in [*listing.claims, listing.others] if row)
                assert shown == (listing.total[key] or 0)
                assert float(shown) == pytest.approx(cell, abs=1e-4)


def test_the_claims_of_a_cell_come_largest_first_with_what_happened_to_them(claims_of, tmp_path):
    claims = claims_of(project(tmp_path, ROWS, YEARS))()
    cell = claims.span("2021"), claims.span("2023")

    listing = claims.moved(*cell, most=2)

    keys = "payment case_change incurred_change reported closings reopenings"
    assert {row["claim_id"]: figures(row, f"{keys} paid incurred") for row in listing.claims} == {
        "b": [0, 100, 100, 0, 0, 1, 7, 107],
        "a": [35.01, -40, -4.99, 0, 1, 0, 45.01, 45.01],
    }
    assert figures(listing.others, f"count {keys}") == [1, 2, 1, 3, 1, 0, 0]
    assert figures(listing.total, f"count {keys}") == [3, 37.01, 61, 98.01, 1, 1, 1]
    for by, leader in (("incurred", "b"), ("paid", "a"), ("reported", "c'<")):
        assert claims.moved(*cell, by, most=1).claims[0]["claim_id"] == leader
    assert claims.moved(*cell, most=1, first=["c'<"]).claims[0]["claim_id"] == "c'<"
    assert claims.moved(claims.span("2021"), claims.span("2022")).total["count"] == 0
    standing = claims.standing(claims.span("..2022"))
    assert [row["claim_id"] for row in standing.claims] == ["b", "c'<"]
    with pytest.raises(InputError, match="no claims of 2019: the data run from 2021 to 2023"):
        claims.span("2019")


def test_a_claims_history_names_the_rows_of_the_run_whatever_is_in_the_inbox(claims_of, tmp_path):
    opened = project(tmp_path, ROWS, YEARS)
    claims = claims_of(opened)()
    write_rows(opened.inbox / "claims.csv", ROWS.replace("45.01", "999"))
    opened.settings_file.write_text("")
    before = sorted(tmp_path.rglob("*"))

    history = claims.history("a")

    assert [
        (row["period_end"].year, row["status"], row["row_number"]) for row in history.whole
    ] == [
        (2021, "open", 2),
        (2023, "closed", 6),
    ]
    assert figures(history.whole[1], "payment case_change incurred") == [35.01, -40, 45.01]
    assert history.attributes["accident_date"] == date(2021, 3, 1)
    assert sorted(tmp_path.rglob("*")) == before
    with pytest.raises(InputError, match='no claim "z"'):
        claims.history("z")


@pytest.mark.slow
@pytest.mark.parametrize("form", ["snapshots", "transactions", "gaps"])
def test_in_any_segment_the_claims_add_up_to_the_cell_to_the_cent(form, claims_of, tmp_path):
    rows = export(claims_a_year=25, years=range(2020, 2024))
    rows["Money"] = np.where(rows["State"] == "north", "NOK", "EUR")
    latest = net(rows[rows["valuation_date"] == rows["valuation_date"].max()])
    settings = f"""{MAPPING}{YEARS}[claims.columns]\ncurrency = "Money"\n[fx]\n[report]
        currency = "EUR"\n[reserving]\nsplit = ["region", "amount", "layer"]\nlarge = 6000\n"""
    if form == "transactions":
        payments = rows.groupby("claim_id")[["ind_paid", "alae_paid", "recovered"]].diff()
        rows = rows.assign(**payments.fillna(rows).round(2))
        rows = rows.rename(columns={"valuation_date": "transaction_date"})
        settings = settings.replace("{ paid", "{ payment")
    if form == "gaps":
        rows = rows[pd.to_datetime(rows["valuation_date"]).dt.year.isin([2021, 2023])]
    opened = project(tmp_path, rows, settings)
    write_rows(opened.inbox / "fx.csv", "2023-12-31,NOK,0.0873", "valuation_date,currency,rate")
    of_name = claims_of(opened)

    for name in ("motor", "motor/north/recoveries", "motor/north/indemnity/excess"):
        assert_ties(of_name(name), [(0, 1), (1, 2)])

    whole = of_name("motor")
    total = whole.moved(whole.span(None), whole.span(None)).total
    rate = np.where(latest["Money"] == "NOK", 0.0873, 1)
    assert float(total["payment"]) == pytest.approx(latest["paid"] @ rate, abs=0.01)
    assert total["reported"] == total["count"] == len(latest)
    assert total["closings"] - total["reopenings"] == latest["status"].tolist().count("closed")
    recovered = latest[latest["State"] == "south"].nlargest(1, "recovered").iloc[0]
    history = of_name("motor/*/recoveries").history(recovered["claim_id"])
    assert float(history.part[-1]["paid"]) == pytest.approx(-recovered["recovered"])
    assert float(history.whole[-1]["paid"]) == pytest.approx(recovered["paid"])
    assert history.attributes["dimensions"]["region"] == "south"


def test_a_claim_reported_between_extracts_is_new_then_and_moves_at_the_next(claims_of, tmp_path):
    rows = "\n".join(row for row in ROWS.splitlines() if "2022-12-31" not in row)
    claims = claims_of(project(tmp_path, rows.replace("2023-06-01,c", "2022-06-01,c"), YEARS))()

    unknown, after = (claims.moved(claims.span("2021"), claims.span(y)) for y in ("2022", "2023"))

    assert figures(unknown.total, "count reported payment") == [1, 1, 0]
    assert figures(after.total, "count reported payment") == [3, 0, 37.01]


def test_an_extract_without_case_estimates_shows_no_change_in_them(claims_of, tmp_path):
    opened = project(tmp_path, "\n".join(ROWS.splitlines()[3:]), YEARS)
    bare = "2021-12-31,2021-03-01,2021-04-01,a,motor,open,4"
    write_rows(opened.inbox / "claims-old.csv", bare, HEADER.removesuffix(",case_estimate"))
    claims = claims_of(opened)()

    total = claims.moved(claims.span("2021"), claims.span("2022")).total

    assert figures(total, "payment case_change incurred_change") == [13, None, None]
    assert [row["incurred"] for row in claims.history("a").whole] == [None, 50, Decimal("45.01")]


def test_triangles_and_groups_have_no_single_claims(claims_of, tmp_path):
    header = "valuation_date,accident_date,reporting_date,line,claims,paid"
    opened = project(tmp_path, "2023-12-31,2023-03-01,2023-04-01,motor,3,10", YEARS, header)
    rows = "fire,2022,12,5\nfire,2022,24,8\nfire,2023,12,6"
    write_rows(opened.inbox / "triangle.csv", rows, "line,origin,age,paid")
    of_name = claims_of(opened)

    with pytest.raises(NoSingleClaims, match="fire is given as a triangle"):
        of_name("fire").span(None)
    with pytest.raises(NoSingleClaims, match="motor is given as groups of claims"):
        of_name().moved(of_name().span(None), of_name().span(None))


def test_claims_that_do_not_add_up_to_the_run_are_not_shown(claims_of, tmp_path):
    claims = claims_of(project(tmp_path / "now", ROWS, YEARS))()
    then = staged(project(tmp_path / "then", ROWS.replace("45.01", "45.02"), YEARS))
    run = replace(claims.run_by_line["motor"], folder=then.folder)

    with pytest.raises(InputError, match=r"add up to 59\.01 where the run has 59\.02"):
        LineClaims(claims.store, TableCache(), {"motor": run}).moved(
            claims.span(None), claims.span(None)
        )


def test_the_claims_are_rebuilt_once_for_the_same_data(tmp_path, monkeypatch):
    opened = project(tmp_path, ROWS, YEARS)
    run, store, builds = staged(opened), ClaimStore(opened, tmp_path), []
    monkeypatch.setattr(
        rebuilt, "build", lambda *given, **named: builds.append(build_cube.build(*given, **named))
    )

    def with_section(**section):
        given = run.manifest["settings_given"] | {"lines": {"motor": section}}
        return replace(run, manifest=run.manifest | {"run_id": "rerun", "settings_given": given})

    with ThreadPoolExecutor(4) as threads:
        [folder] = set(threads.map(store.folder, [run, with_section(models=["mack"])] * 2))

    assert len(builds) == 1
    assert (folder / "movements.parquet").exists()
    assert data_key(with_section(claims_made=True)) != data_key(run)
