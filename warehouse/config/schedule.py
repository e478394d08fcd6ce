"""[schedule] in runoff.toml: when `runoff serve` closes, and which period it then closes."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, time
from typing import Any, Self
from zoneinfo import ZoneInfo, available_timezones

from cronsim import CronSim, CronSimError
from pydantic import Field, field_validator, model_validator

from runoff.models.core.periods import Calendar
from runoff.warehouse.config.base import Section
from runoff.warehouse.errors import suggestion


class ScheduleSettings(Section):
    days_after: int = Field(default=5, ge=1, le=28)
    at: str = "06:00"
    timezone: str = "UTC"
    cron: str | None = None
    retries: int = Field(default=12, ge=0)
    retry_hours: float = Field(default=6, gt=0, le=24 * 31)
    quiet_seconds: float = Field(default=60, ge=0, le=3600)
    """For how long the inbox must stay unchanged to count as complete."""

    @field_validator("at", mode="before")
    @classmethod
    def _time_of_day(cls, value: Any) -> str:
        text = value.isoformat() if isinstance(value, time) else str(value)
        if not (match := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", text, re.ASCII)):
            raise ValueError(f'"{text}" is not a time of day. Write it as "06:00" or "18:30".')
        return f"{int(match[1]):02}:{match[2]}"

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        zones = available_timezones() - {"localtime", "Factory"}
        if name not in zones:
            hint = suggestion(name, zones, otherwise='Name one as in "Europe/Oslo".')
            raise ValueError(f'"{name}" is not a time zone. {hint}')
        return name

    @field_validator("cron")
    @classmethod
    def _five_fields(cls, cron: str | None) -> str | None:
        try:
            if cron is not None and len(cron.split()) != 5:
                raise CronSimError("Wrong number of fields")
            if cron is not None:
                next(CronSim(cron, datetime.now(UTC)))
        except (CronSimError, StopIteration) as error:
            raise ValueError(
                f'"{cron}" is not a schedule ({str(error).lower() or "it never falls due"}). Give '
                'the minute, hour, day, month and weekday, as in "0 6 5 1,4,7,10 *".'
            ) from None
        return cron

    @model_validator(mode="after")
    def _one_way_to_say_when(self) -> Self:
        if self.cron and self.model_fields_set & {"days_after", "at"}:
            raise ValueError("cron takes the place of days_after and at. Remove it, or them.")
        return self

    def as_cron(self, calendar: Calendar) -> str:
        if self.cron:
            minute, hour, day, month, weekday = self.cron.split()
            # Prefect cannot take a day as an alternative to the nth or the last of a weekday.
            if re.search("[#lL]", weekday) and not day.startswith("*"):
                return f"{minute} {hour} * {month} {weekday}"
            return self.cron
        at = time.fromisoformat(self.at)
        months = sorted(
            calendar.start(period) % 12 + 1 for period in range(calendar.periods_a_year)
        )
        return f"{at.minute} {at.hour} {self.days_after} {','.join(map(str, months))} *"

    def for_prefect(self, calendar: Calendar) -> tuple[str, bool]:
        """The schedule as cronsim reads it, in plain lists, and Prefect's `day_or`.

        Prefect's own reader takes steps and ranges differently, and does not know cron's rule that
        both the day and the weekday must hold where one of them begins with a star.
        """
        cron = CronSim(self.as_cron(calendar), datetime.now(UTC))
        last_days = {CronSim.LAST: "L", CronSim.LAST_WEEKDAY: "LW"}
        days = {last_days.get(day, str(day)) for day in cron.days}
        weekdays = {_weekday(day) for day in cron.weekdays}
        every_day, every_weekday = set(map(str, range(1, 32))), set(map(str, range(7)))
        if not cron.day_and and (days >= every_day or weekdays >= every_weekday):
            days, weekdays = every_day, every_weekday

        def listed(values: Iterable[object], full_range: Iterable[object]) -> str:
            texts = set(map(str, values))
            is_all = texts >= set(map(str, full_range))
            return "*" if is_all else ",".join(sorted(texts, key=lambda text: text.zfill(3)))

        fields = (
            listed(cron.minutes, range(60)),
            listed(cron.hours, range(24)),
            listed(days, every_day),
            listed(cron.months, range(1, 13)),
            listed(weekdays, every_weekday),
        )
        return " ".join(fields), not cron.day_and

    def around(self, calendar: Calendar, moment: datetime) -> tuple[datetime, datetime]:
        """When the last close before `moment` fell due, and when the next one will."""
        cron, local = self.as_cron(calendar), moment.astimezone(ZoneInfo(self.timezone))
        return next(CronSim(cron, local, reverse=True)), next(CronSim(cron, local))


def _weekday(day: int | tuple[int, int]) -> str:
    """Sunday is 0, the second Friday 5#2 and the last one L5."""
    if isinstance(day, int):
        return str(day % 7)
    weekday, nth = day
    return f"L{weekday % 7}" if nth == CronSim.LAST else f"{weekday % 7}#{nth}"


def period_end_before(moment: datetime, timezone: str, calendar: Calendar) -> date:
    """The last day of the latest period that was over at `moment`, by the clocks of that zone."""
    return calendar.end(calendar.period(moment.astimezone(ZoneInfo(timezone)).date()) - 1)
