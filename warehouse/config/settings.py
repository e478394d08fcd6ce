"""runoff.toml: its keys and their defaults."""

import logging
import re
import tomllib
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr, ValidationError, field_validator, model_validator

from runoff.models.base.model import DEFAULT_SEED, TriangleModel
from runoff.models.core.periods import PERIOD_LENGTHS, Calendar
from runoff.models.history.late_start import HistoryFrom
from runoff.models.registry import model_class, split_name
from runoff.warehouse.config.base import ModelName, Section, describe, section_of, with_options
from runoff.warehouse.config.correlations import PortfolioSettings
from runoff.warehouse.config.expenses import Expense, ExpensesPaid
from runoff.warehouse.config.file_settings import (
    BookedSettings,
    ClaimsSettings,
    ControlSettings,
    CurveSettings,
    ExposureSettings,
    FxSettings,
    IndexSettings,
    TriangleSettings,
)
from runoff.warehouse.config.judgements import (
    NEED_A_REASON,
    Accept,
    Add,
    Estimate,
    Exclude,
    Include,
    Override,
    Weights,
)
from runoff.warehouse.config.origin_basis import NEEDS_UNDERWRITING, BasisSettings
from runoff.warehouse.config.reinsurance import Treaty
from runoff.warehouse.config.schedule import ScheduleSettings
from runoff.warehouse.errors import InputError, suggestion
from runoff.warehouse.formats.currencies import is_code
from runoff.warehouse.formats.delimited import marked_encoding
from runoff.warehouse.segments import AMOUNT, LAYER, Segments

log = logging.getLogger(__name__)

DEFAULT_MODELS = ("neuhaus", "mack:paid", "mack:incurred", "csr", "ccl")
"""The models if runoff.toml lists none. `basis.choose_models` adapts them to a line's data."""

type Share = Annotated[float, Field(ge=0, le=1)]
type Rate = Annotated[float, Field(gt=-0.5, lt=1)]


class CalendarSettings(Section):
    months: int = 3
    year_end: int = Field(default=12, ge=1, le=12)

    @field_validator("months")
    @classmethod
    def _divides_a_year(cls, months: int) -> int:
        if months not in PERIOD_LENGTHS:
            raise ValueError(f"A period has 1, 3, 4, 6 or 12 months, not {months}.")
        return months


class ComputeSettings(Section):
    workers: int | None = Field(default=None, ge=1)
    """The fits made at once on this machine; by default one for each core."""
    dask: str | None = None

    @field_validator("dask")
    @classmethod
    def _an_address(cls, address: str | None) -> str | None:
        if address is not None and not address.startswith(("tcp://", "tls://")):
            raise ValueError('Give the scheduler\'s address, such as "tcp://127.0.0.1:8786".')
        return address


class ReportSettings(Section):
    confidence: float = Field(default=0.75, ge=0.5, le=0.995)
    """The level of the risk adjustment."""
    currency: str | None = None
    """What the amounts are in, as the report should say it. With [fx], the code to convert to."""


class InflationSettings(Section):
    past: Rate | str
    """A yearly rate, the name of an index, or "separation"."""
    future: Rate | str
    """A yearly rate, or the name of a curve."""


class Tolerance(Section):
    """The share of a line's records that may fail a check before the line stops."""

    impossible_dates: Share = 0.02
    late_entries: Share = 0.2
    vanished_open_claims: Share = 0.1
    closed_with_case_estimate: Share = 0.05
    negative_amounts: Share = 0.2
    incurred_differs: Share = 0.02
    falling_paid: Share = 0.1
    reopened_claims: Share = 0.2
    control_totals: Share = 0.0001
    """This one is a share of the general ledger's total, not of the records."""


class Reserving(BasisSettings):
    models: list[ModelName] | None = Field(default=None, min_length=1)
    select: ModelName | None = None
    fallbacks: dict[ModelName, ModelName] = {}
    """The model that takes another's place in a line that lacks its claim records or measure."""
    annual: list[ModelName] = []
    """The models whose option `annual` is true unless a judgement says otherwise."""
    seed: int = Field(default=DEFAULT_SEED, ge=0)
    options: dict[str, dict[str, Any]] = {}
    tolerance: Tolerance = Tolerance()
    split: list[str] = []
    """The dimensions by which the line is reserved apart."""
    large: float | None = Field(default=None, gt=0)
    """The amount of each claim above which its `layer` is the excess."""
    borrow: bool | None = None
    """Whether a segment takes its parent's pattern. By default it does if it is too thin."""
    claims_made: bool = False
    history_from: HistoryFrom = "auto"
    inflation: InflationSettings | None = None
    discount: Rate | str | None = None
    expense: Expense | None = None
    """Claims-handling expense (ULAE): a share of the reserve, or a method and what was paid."""

    @field_validator("history_from", mode="before")
    @classmethod
    def _a_day_or_a_rule(cls, value: Any) -> Any:
        if value in ("auto", "first-accident"):
            return value
        try:
            return date.fromisoformat(str(value))
        except ValueError:
            raise ValueError(
                'Give a date such as 2022-07-01, "auto" or "first-accident".'
            ) from None

    @field_validator("annual")
    @classmethod
    def _triangle_models(cls, names: list[str]) -> list[str]:
        for name in names:
            if not issubclass(model_class(split_name(name)[0]), TriangleModel):
                raise ValueError(f"{name} fits no triangle, and so has no annual origins.")
        return names

    @field_validator("options")
    @classmethod
    def _valid_options(cls, options: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        for name, values in options.items():
            key = next((key for key in NEED_A_REASON if key in values), None)
            if key:
                entry = "exclude" if key == "exclude" else "override"
                raise ValueError(
                    f"{name}.{key} needs a reason and a date. Give it under [[lines.LINE.{entry}]]."
                )
            with_options(split_name(name)[0], values)
        return options

    @property
    def selection(self) -> str:
        """The model whose result is booked: by default `neuhaus`, or else the first listed."""
        names = self.models or DEFAULT_MODELS
        return self.select or next(
            (name for name in names if split_name(name)[0] == "neuhaus"), names[0]
        )


class LineSettings(Reserving):
    reinsurance: list[Treaty] = []
    include: list[Include] = []
    weights: list[Weights] = []
    exclude: list[Exclude] = []
    override: list[Override] = []
    estimate: list[Estimate] = []
    add: list[Add] = []
    accept: list[Accept] = []

    def from_section(self, name: str) -> Self:
        """These settings, with each judgement and treaty marked as given for `name`."""
        entries = {key: getattr(self, key) for key in _ENTRIES if key in self.model_fields_set}
        marked = {key: [it.from_section(name) for it in listed] for key, listed in entries.items()}
        return self.model_copy(update=marked)

    def over(self, common: Reserving) -> Self:
        """These settings, with the `common` ones wherever the line has none of its own."""
        unset = common.model_fields_set - self.model_fields_set
        if self.has_pattern:
            unset -= {"policy_months", "earned"}
        changes = {key: getattr(common, key) for key in unset}
        changes["options"] = {
            name: common.options.get(name, {}) | self.options.get(name, {})
            for name in common.options | self.options
        }
        line_tolerance = self.tolerance.model_dump(exclude_unset=True)
        changes["tolerance"] = common.tolerance.model_copy(update=line_tolerance)
        if isinstance(common, LineSettings):
            changes |= {key: getattr(common, key) + getattr(self, key) for key in _ENTRIES}
        return self.model_copy(update=changes)


_ENTRIES = LineSettings.model_fields.keys() - Reserving.model_fields.keys()
"""The lists of judgements and treaties. Those of a branch come on top of its line's."""


class Settings(Section):
    calendar: CalendarSettings = CalendarSettings()
    claims: ClaimsSettings = ClaimsSettings()
    triangles: TriangleSettings = TriangleSettings()
    exposure: ExposureSettings = ExposureSettings()
    curve: CurveSettings = CurveSettings()
    index: IndexSettings = IndexSettings()
    control: ControlSettings = ControlSettings()
    fx: FxSettings | None = None
    booked: BookedSettings | None = None
    """The figures booked before runoff, which are read only where this section stands."""
    compute: ComputeSettings = ComputeSettings()
    schedule: ScheduleSettings = ScheduleSettings()
    portfolio: PortfolioSettings = PortfolioSettings()
    report: ReportSettings = ReportSettings()
    reserving: Reserving = Reserving()
    lines: dict[str, LineSettings] = {}
    _segments: Segments = PrivateAttr(default_factory=dict)

    @model_validator(mode="after")
    def _a_currency_to_convert_to(self) -> Self:
        if self.fx is not None:
            if not is_code(given := self.report.currency):
                instead = f', not "{given}"' if given else ""
                raise ValueError(
                    f"[fx] needs the code of the report's currency{instead}. "
                    'Give it under [report], as in currency = "EUR".'
                )
            self.__dict__["claims"] = self.claims.converting()
        return self

    @model_validator(mode="after")
    def _known_dimensions(self) -> Self:
        sorting = [*self.claims.dimension_headings]
        known = [*sorting, *([AMOUNT] if self.claims.amounts else []), LAYER]
        sections = {section_of(line): section for line, section in self.lines.items()}
        for place, section in {"reserving": self.reserving, **sections}.items():
            if unknown := [name for name in section.split if name not in known]:
                raise ValueError(
                    f'{place}.split: "{unknown[0]}" is not a dimension. Name its column under '
                    f"[claims.{'amounts' if unknown[0] == AMOUNT else 'dimensions'}]. "
                    + suggestion(unknown[0], known, otherwise="")
                )
            if len(set(section.split)) < len(section.split):
                raise ValueError(f"{place}.split names a dimension twice. Name it once.")
        if unknown := [name for name in self.exposure.dimensions if name not in sorting]:
            raise ValueError(
                f'exposure.dimensions: "{unknown[0]}" is not a dimension of the claims. Name its '
                "column under [claims.dimensions] too."
            )
        return self

    @model_validator(mode="after")
    def _amounts_at_period_ends(self) -> Self:
        for line, line_settings in self.lines.items():
            for adjustment in line_settings.add:
                if not self.periods.is_end(adjustment.as_of):
                    raise ValueError(
                        f"lines.{line}.add has as_of = {adjustment.as_of}, which ends no period. "
                        "Give the valuation date."
                    )
        return self

    @model_validator(mode="after")
    def _expenses_count_once(self) -> Self:
        for name, expenses in self.expenses_paid.items():
            if problem := expenses.overlap(self.calendar.year_end):
                raise ValueError(f"In {name}.expense.paid, {problem}")
        return self

    @model_validator(mode="after")
    def _earning_of_underwriting_periods(self) -> Self:
        sections = (self.reserving, *self.lines.values())
        if self.reserving.has_pattern and not any(section.earning for section in sections):
            raise ValueError(f"Under [reserving], {NEEDS_UNDERWRITING}")
        for line, section in self.lines.items():
            if section.has_pattern and not self.of_line(line).earning:
                raise ValueError(f"Under [{section_of(line)}], {NEEDS_UNDERWRITING}")
        return self

    @property
    def expenses_paid(self) -> dict[str, ExpensesPaid]:
        """Each `expense` that is not a flat share, by the name of its section."""
        sections = {section_of(line): section for line, section in self.lines.items()}
        return {
            name: section.expense
            for name, section in ({"reserving": self.reserving} | sections).items()
            if isinstance(section.expense, ExpensesPaid)
        }

    def section_with(self, key: str, line: str) -> str:
        """The name of the section from which a line or a segment has the setting `key`."""
        for name in reversed(self.segments[line].branches if line in self.segments else [line]):
            if name in self.lines and key in self.lines[name].model_fields_set:
                return section_of(name)
        return "reserving"

    @property
    def periods(self) -> Calendar:
        return Calendar(self.calendar.months, self.calendar.year_end)

    @property
    def segments(self) -> Segments:
        """The segments of the data. They are known once the cube is built."""
        return self._segments

    def with_segments(self, segments: Segments) -> Self:
        settings = self.model_copy()
        settings._segments = segments
        return settings

    def own(self, line: str) -> LineSettings:
        """What a line's section says. A segment also has what its line's and branches' say."""
        if line not in self.segments:
            return self.lines.get(line, LineSettings())
        inherited = LineSettings()
        for name in (name for name in self.segments[line].branches if name in self.lines):
            inherited = self.lines[name].from_section(name).over(inherited)
        return inherited

    def of_line(self, line: str) -> LineSettings:
        return self.own(line).over(self.reserving)


def parse_document(content: bytes, name: str | None = None) -> dict[str, Any]:
    """TOML in any of the encodings that Notepad saves. With a `name`, a guess is warned of."""
    try:
        text = content.decode(marked_encoding(content) or "utf-8")
    except UnicodeError:
        if name:
            log.warning("Warning: %s is not UTF-8, and is read as Windows-1252.", name)
        text = content.decode("cp1252", "replace")
    return tomllib.loads(plain_text(text))


def plain_text(text: str) -> str:
    """The text with the spaces and line endings that TOML allows."""
    text = re.sub(r"\r+\n?", "\n", text)
    # A no-break space comes along with text from a web page. It stays where it is inside quotes.
    return re.sub(r"""("[^"\n]*"|'[^'\n]*')|\u00a0""", lambda match: match[1] or " ", text)


def read_settings(path: Path) -> Settings:
    return settings_of(read_document(path.read_bytes(), path.name), path.name)


def read_document(content: bytes, name: str) -> dict[str, Any]:
    try:
        return parse_document(content, name)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{name} is not valid TOML: {error}. Correct that line. Text goes in straight "
            "quotes, and paths take forward slashes."
        ) from None


def settings_of(document: dict[str, Any], name: str) -> Settings:
    try:
        return Settings.model_validate(document)
    except ValidationError as error:
        raise InputError("\n".join(f"{name}, {line}" for line in describe(error))) from None
