-- The rows that a close uses. Needs the view `claim_rows` and the constants defined in cube.py.

create macro period_of(day) as
    (12 * year(day) + month(day) - 1 - year_start()) // period_months();

-- A row per claim and period end, as extracted, up to the valuation date.
create view snapshots as
select
    load,
    row_index,
    case when ids_per_line() then line else '' end as id_scope,
    claim_id,
    line,
    valuation_date,
    period_of(valuation_date) as period,
    accident_date,
    reporting_date,
    status,
    paid,
    coalesce(case_estimate, incurred - paid) as case_estimate,
    incurred as stated_incurred,
    actuarial_estimate::decimal(18, 4) as actuarial_estimate
from claim_rows
where valuation_date in (select valuation_date from extracts);

-- A row per snapshot that is a claim's first or last, or differs from the one before, or follows
-- a gap. Most snapshots only repeat a settled claim, so this is a small part of them.
create table history as
with stepped as (
    select
        *,
        lag({
            'load': load, 'row_index': row_index, 'period': period, 'line': line,
            'accident_date': accident_date, 'reporting_date': reporting_date, 'status': status,
            'paid': paid, 'case_estimate': case_estimate, 'actuarial_estimate': actuarial_estimate
        }) over claim as previous,
        lead(period) over claim is null as is_last
    from snapshots
    window claim as (partition by id_scope, claim_id order by period, load, row_index)
),
compared as (
    select
        *,
        line is distinct from previous.line
            or accident_date is distinct from previous.accident_date
            or reporting_date is distinct from previous.reporting_date
            or status is distinct from previous.status
            or paid is distinct from previous.paid
            or case_estimate is distinct from previous.case_estimate
            or actuarial_estimate is distinct from previous.actuarial_estimate as differs
    from stepped
)
from compared
where differs or is_last or period <> previous.period + 1;
