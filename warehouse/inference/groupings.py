"""The columns that sort claims into a few groups, and may therefore be dimensions."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from runoff.warehouse.db import Connection, connect, records, script
from runoff.warehouse.formats.excel import shown
from runoff.warehouse.formats.sources import tables
from runoff.warehouse.inference.draft_settings import DraftSettings
from runoff.warehouse.readers.column_sample import MOST_CODES, ColumnSample
from runoff.warehouse.readers.parsing.names import dimension_values
from runoff.warehouse.readers.synonyms import letters, mentions, rank, status_of
from runoff.warehouse.segments import EVENT

SCANNED_ROWS = 1_000_000
MOST_VALUES = 300
"""Of a column with a usual name. Any other may have `MOST_CODES`."""
CLAIMS_PER_VALUE = 5
"""With fewer, the column names things, and does not group them."""
MOST_CHANGING = 0.1
"""A column that changes in a greater share of the claims with several rows describes the rows."""
LONGEST_VALUE = 40
"""Longer values are free text."""
YEAR_DIMENSIONS = ("underwriting_year", "policy_year")

_YEAR = "(year|yr|y|jahr|aa?r|jaar)"
_USUAL = {
    "underwriting_year": rf"(uw|underwriting|zeichnungs|tegnings|tecknings|teken){_YEAR}|uy|yoa"
    "|yearofaccount|(annee|exercice|ano|anno)(de|di)?(souscription|suscripcion|sottoscrizione)",
    "policy_year": rf"(policy|pol|program|programme|contract|treaty|polise|vertrags){_YEAR}|py",
    EVENT: "cat|catastrophe|event|catevent|storm|kumul|ereignis|evenement|evento|hendelse|pcs",
    "region": "region|regio|regione|state|province|provincia|provincie|territory|zone|area|county"
    "|district|fylke|landsdel|lan|bundesland|kanton|canton|departement|gebiet|comunidad",
    "country": "country|land|pays|pais|paese",
    "product": "product|produkt|produit|producto|prodotto|policytype",
    "peril": "peril|cause|causeofloss|ursache|gefahr|[aå]rsak|orsak|arsag|oorzaak|causa",
    "channel": "(distribution|sales|salgs|vertriebs)?(channel|kanal|kanaal|canal|canale)"
    "|distribution|vertriebsweg",
    "coverage": "coverage|cover|garantie|dekning|deckung|dekking|cobertura",
    "claim_type": "(claim|loss|skade|schaden)(type|typ|art)",
}
_QUALIFIED = "(loss|claim|risk|accident|policy|schaden|skade|code)?(?:{})(code|cd|kode|name|id|no)?"
_OF_ROWS = {
    *("date", "status", "transaction", "valuation", "report", "age", "count", "settlement"),
    *("paid", "payment", "reserve", "incurred", "amount", "recovery"),
}
_CURRENCY = re.compile("currency|cur+(code|cd)?$|ccy|valuta|wae?hrung|devise|moneda|divisa|munt")
_NO_GROUPS = re.compile("week|month|quarter|comment|note|remark|text|narrative|birth")


@dataclass(frozen=True)
class Grouping:
    """What a column's cells are like, claim by claim."""

    heading: str
    claims_by_value: dict[str, int]
    """The most frequent value first."""
    claims: int
    unstated_claims: int
    changing_claims: int
    claims_with_several_rows: int
    smallest_segment: int
    """The fewest claims that a line has of one of its values."""
    divides_a_line: bool
    has_similar_values: bool

    @property
    def usual_name(self) -> str | None:
        return usual_name(self.heading)

    @property
    def is_dimension(self) -> bool:
        values = self.claims_by_value
        if self.changing_claims > MOST_CHANGING * self.claims_with_several_rows:
            return False
        if self.usual_name == EVENT:
            return 0 < len(values) <= MOST_VALUES and max(values.values()) > 1
        most = min(MOST_VALUES if self.usual_name else MOST_CODES, self.claims / CLAIMS_PER_VALUE)
        is_status = not self.usual_name and all(map(status_of, values))
        return (
            self.divides_a_line
            and 1 < len(values) <= most
            and max(map(len, values)) <= LONGEST_VALUE
            and 2 * self.unstated_claims < self.claims
            and not is_status
        )

    @property
    def flaw(self) -> str:
        """What a close would warn of, if anything."""
        if self.unstated_claims and self.usual_name != EVENT:
            return f"claims without one: {self.unstated_claims:,}"
        if self.changing_claims:
            return f"claims in which it changes: {self.changing_claims:,}"
        return "some are spelt in two ways" if self.has_similar_values else ""


def usual_name(heading: str) -> str | None:
    """The name of the dimension for which this is a usual heading."""
    text = letters(heading)
    return next((n for n, it in _USUAL.items() if re.fullmatch(_QUALIFIED.format(it), text)), None)


def scan_groupings(path: Path, guesses: DraftSettings, scratch: Path) -> list[Grouping]:
    """Describe the unused columns that have few values, from more than the first rows.

    Those may all be of one extract, or of one region.
    """
    headings = [column.name for column in guesses.unused_columns() if _may_group(column)]
    if not headings:
        return []
    with connect(scratch) as db:
        names = ", ".join(f"value_{number} text" for number in range(len(headings)))
        db.execute(f"create table scanned (claim text, line text, {names})")
        for rows in _rows(path, guesses, headings):
            db.from_arrow(rows).insert_into("scanned")
        described = [_describe(db, number, heading) for number, heading in enumerate(headings)]
    return [grouping for grouping in described if grouping.claims_by_value]


def _may_group(column: ColumnSample) -> bool:
    if usual_name(column.name) or is_currency_heading(column.name):
        return not column.is_date or column.is_whole
    return not (
        not column.name.strip()
        or column.is_dated
        or (column.filled and all(re.fullmatch(r"[\W\d]*", cell) for cell in column.filled[:200]))
        or len(set(column.filled)) > MOST_CODES
        or mentions(column.name) & _OF_ROWS
        or _NO_GROUPS.search(letters(column.name))
        or rank(column.name, "claimant") is not None
    )


def is_currency_heading(heading: str) -> bool:
    return bool(_CURRENCY.search(letters(heading)))


def _rows(path: Path, guesses: DraftSettings, headings: Sequence[str]) -> Iterator[pa.Table]:
    """The first `SCANNED_ROWS` records: the claim, the line, and the cells under `headings`."""
    keys, lines, done = guesses.names("claim_id"), guesses.names("line"), 0
    for table in tables(path):
        header = table.likely_header()
        if table.is_hidden or header is None or not {*keys, *lines, *headings} <= {*header.names}:
            continue
        places = {name: header.names.index(name) for name in (*keys, *lines, *headings)}
        for batch in table.batches(header, sorted(places.values())):
            cells = {
                name: pc.utf8_trim_whitespace(batch.columns[at]) for name, at in places.items()
            }
            count = len(batch.columns[0])
            line = cells[lines[0]] if lines else pa.repeat("", count)
            numbers = [cells[name] for name in keys] or [
                pa.array(range(done, done + count)).cast(pa.string())
            ]
            columns = [pc.binary_join_element_wise(line, *numbers, "/"), line]
            columns += [dimension_values(cells[name]) for name in headings]
            is_record = pc.invert(pc.is_in(numbers[0], pa.array(["", *keys])))
            yield pa.table(columns, names=list(map(str, range(len(columns))))).filter(is_record)
            if (done := done + count) >= SCANNED_ROWS:
                return


def _describe(db: Connection, number: int, heading: str) -> Grouping:
    db.execute(
        f"create or replace view cells as select claim, line, value_{number} as value from scanned"
    )
    [facts] = records(db, script(__package__, "grouping"), MOST_VALUES + 1)
    counts = {shown(entry["value"]): entry["claims"] for entry in facts.pop("counts") or ()}
    return Grouping(heading, counts, **facts)
