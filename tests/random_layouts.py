"""One simulated book in random layouts, names and mappings, and what must hold of each."""

import random
from datetime import date
from functools import cache
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from newcomer import by_hand, started, write_settings, write_workbook

import runoff
from runoff.simulation.claims import Line

from support import cube_of, simulated

YEARS = range(2019, 2025)
NAMES = {
    "claim_id": ["claim_id", "Claim No", "Skadenr"],
    "accident_date": ["accident_date", "Date of loss", "Schadentag"],
    "reporting_date": ["reporting_date", "Date reported", "Meldedatum"],
    "valuation_date": ["valuation_date", "As of", "EVAL_DT"],
    "transaction_date": ["transaction_date", "Booking date"],
    "paid": ["paid", "Total paid", "payment_amount"],
    "payment": ["payment", "Amount", "Paid"],
    "case_estimate": ["case_estimate", "Reserve", "Outstanding", "Incurred"],
    "case_change": ["case_change", "Reserve change", "Reserve"],
    "incurred": ["incurred", "Total incurred", "reserve_amount"],
    "origin": ["origin", "AY", "Accident year"],
    "age": ["age", "Dev", "Lag"],
}
"""Some mislead, as people's do."""
SHEETS = {
    "paid": ["Paid", "GrossPaid", "motor payments", "Data"],
    "incurred": ["Incurred", "motor incur", "Reported", "RBNS", "Sheet2"],
    "case_estimate": ["RBNS", "Outstanding", "motor case", "Incurred", "Reserves"],
}


@cache
def simulated_book():
    """The claims' positions at each quarter's end, and what they moved by."""
    line = Line(name="all", claims_a_year=40, reporting_delay=0.3, settlement=1.3, large_share=0)
    rows = simulated(line, years=YEARS)[0].drop(columns="line")
    return rows.sort_values(["claim_id", "valuation_date"], ignore_index=True)


def with_movements(rows):
    rows = rows.assign(incurred=(rows["paid"] + rows["case_estimate"]).round(2))
    for position, movement in (("paid", "payment"), ("case_estimate", "case_change")):
        rows[movement] = rows.groupby("claim_id")[position].diff().fillna(rows[position]).round(2)
    return rows


def year_ends(book):
    return book[pd.to_datetime(book["valuation_date"]).dt.month == 12]


@cache
def true_triangles():
    """The yearly triangles, summed by pandas."""
    rows = with_movements(year_ends(simulated_book()))
    origin, year = (
        pd.to_datetime(rows[day]).dt.year for day in ("accident_date", "valuation_date")
    )
    sums = rows.groupby([origin, year - origin])[["paid", "incurred", "case_estimate"]].sum()
    return {measure: sums[measure].unstack().to_numpy().round(2) for measure in sums}


def claims_file(rng, book, folder):
    """Snapshots or transactions. Gives the file, its settings, and wrong ones."""
    is_ledger, is_yearly = rng.random() < 0.5, rng.random() < 0.5
    rows = with_movements(year_ends(book) if is_yearly else book)
    paid = rng.choice(["paid", "payment"]) if is_ledger else "paid"
    case = rng.choice(["case_estimate", "incurred", *["case_change"] * is_ledger])
    day = "transaction_date" if is_ledger else "valuation_date"
    if is_ledger:
        is_first = ~rows["claim_id"].duplicated()
        rows = rows[is_first | (rows["payment"] != 0) | (rows["case_change"] != 0)]
    standard = ["claim_id", "accident_date", "reporting_date", day, paid, case]
    columns = {name: rng.choice(NAMES[name]) for name in standard}
    export = rows.rename(columns={"valuation_date": day})[rng.sample(standard, 6)]
    export.rename(columns=columns).to_csv(path := folder / "export.csv", index=False)

    def settings(months=12, **moves):
        moved = {moves.get(name, name): heading for name, heading in columns.items()}
        return {"calendar": {"months": months}, "claims": {"columns": moved}}

    others = {"case_estimate", "incurred", *["case_change"] * is_ledger} - {case}
    wrong = [settings(**{case: other}) for other in sorted(others)]
    wrong += [settings(**{paid: case, case: paid})]
    wrong += [settings(accident_date="reporting_date", reporting_date="accident_date")]
    if is_ledger:
        wrong += [settings(**{paid: "paid" if paid == "payment" else "payment"})]
        wrong += [settings(months=3)] * is_yearly
        wrong += [
            settings(transaction_date="valuation_date", payment="paid", case_change="case_estimate")
        ]
    else:
        wrong += [settings(valuation_date="transaction_date", paid="payment")]
    return path, settings(), wrong


def triangles_file(rng, truth, folder):
    """Long, a sheet for each measure, or one sheet for both."""
    other = rng.choice(["incurred", "case_estimate"])
    kinds = {"paid": rng.random() < 0.4, other: rng.random() < 0.25}
    amounts = {m: np.diff(truth[m], prepend=0).round(2) if kinds[m] else truth[m] for m in kinds}
    first, step = rng.choice([(12, 12), (1, 1), (0, 1)])
    ages, path = [first + step * k for k in range(len(YEARS))], folder / "book.xlsx"
    arrangement = rng.choice(["long", "sheets", "stacked"])
    if arrangement == "long":
        columns = {name: rng.choice(NAMES[name]) for name in ("origin", "age", *kinds)}
        is_dated = rng.random() < 0.4
        rows = [
            [
                YEARS[i],
                date(YEARS[i + k], 12, 31) if is_dated else ages[k],
                *(a[i, k] for a in amounts.values()),
            ]
            for i, k in np.argwhere(~np.isnan(truth["paid"])).tolist()
        ]
        write_workbook(path, {"Data": [list(columns.values()), *rng.sample(rows, len(rows))]})
    else:
        labels = {measure: rng.choice(SHEETS[measure]) for measure in kinds}
        tables = {
            labels[m]: [
                ["AY", *ages],
                *([y, *row[~np.isnan(row)]] for y, row in zip(YEARS, amounts[m], strict=True)),
            ]
            for m in rng.sample(list(kinds), 2)
        }
        if arrangement == "stacked":
            tables = {
                "All": [row for title, rows in tables.items() for row in [[title], *rows, []]]
            }
            labels = {measure: f"All, {title}" for measure, title in labels.items()}
        write_workbook(path, tables)

    def settings(measures=tuple(kinds), flipped=None, **more):
        increments = {
            new: kinds[old] != (old == flipped) for old, new in zip(kinds, measures, strict=True)
        }
        if arrangement == "long":
            mapped = {new: columns[old] for old, new in zip(kinds, measures, strict=True)}
            more["columns"] = {"origin": columns["origin"], "age": columns["age"], **mapped}
        else:
            more["sheets"] = {
                labels[old]: {"measure": new, "line": "all"}
                for old, new in zip(kinds, measures, strict=True)
            }
        return {"calendar": {"months": 12}, "triangles": {"incremental": increments, **more}}

    pairs = [pair for pair in permutations(truth, 2) if "paid" in pair and pair != tuple(kinds)]
    wrong = [*map(settings, pairs), *(settings(flipped=measure) for measure in kinds)]
    wrong += [settings(age_unit=unit) for unit in ("months", "quarters", "years")]
    return path, settings(), wrong


def outcome(project, truth):
    """ "true", "stop" or "wrong"."""
    try:
        triangle = cube_of(project, "all").triangle()
        is_true = (
            triangle.measures == ("paid", "incurred")
            and triangle.ages[0] == 12
            and all(
                np.allclose(triangle.amounts(m), truth[m], atol=0.02, equal_nan=True)
                for m in triangle.measures
            )
        )
        return "true" if is_true else "stop" if runoff.check(project.root).failed_lines else "wrong"
    except runoff.InputError:
        return "stop"


def random_file(seed, folder):
    rng = random.Random(seed)
    if seed % 3 == 0:
        return claims_file(rng, simulated_book(), folder)
    return triangles_file(rng, true_triangles(), folder)


def assert_no_mapping_gives_another_cube(seed, folder):
    path, right, wrong = random_file(seed, folder)
    write_settings(project := by_hand(path), right)
    assert outcome(project, true_triangles()) == "true", str(right)
    for settings in wrong:
        write_settings(project, settings)
        assert outcome(project, true_triangles()) != "wrong", str(settings)


def assert_init_is_true_or_asks(seed, folder):
    project, truth = started(random_file(seed, folder)[0]), true_triangles()
    is_open = "# TO DO" in project.settings_file.read_text(encoding="utf-8")
    try:
        [line] = runoff.check(project.root).lines.to_dict("records")
    except runoff.InputError:
        assert is_open
    else:
        latest = [np.fliplr(truth[m]).diagonal().sum() for m in ("paid", "case_estimate")]
        assert [line["paid"], line["case_estimate"]] == pytest.approx(latest)
