-- The new extracts' part of each table but `history`, whose new rows are the `steps`. Needs those, and
-- the `new_snapshots` and the `last_snapshots` of all_extracts.sql or next_extract.sql.

-- A row per claim, with its last snapshot, in `period`. Its position has been the same `since` an earlier one.
create temp view new_latest as
select
    * replace (period::int as period, since::int as since), period_at(claim)::int as first_period,
    period_of(accident_date)::int as stated_accident, period_of(reporting_date)::int as stated_report,
    coalesce(status <> 'closed', false) or coalesce(case_estimate <> 0, false) as is_open
from last_snapshots;

-- The few steps that are not plain development. The amounts are before recoveries.
create temp view new_odd_steps as
select
    claim, address, period, differs, line::text as line, accident_date, status::text as status,
    gross_paid(steps) as paid,
    previous.address as previous_address, previous.line::text as previous_line,
    previous.accident_date as previous_accident_date, gross_paid(previous) as previous_paid,
    previous.status = 'closed' and status <> 'closed' as reopens,
    line <> previous.line or accident_date is distinct from previous.accident_date
        or reporting_date is distinct from previous.reporting_date as restates
from steps
where previous.address is not null
    and (period <> period_at(previous.address) + 1 or gross_paid(steps) < previous_paid or reopens or restates);

-- The snapshots that are odd in themselves. The amounts are before recoveries.
create temp view new_odd_rows as
select
    address, line, claim_id, valuation_date, accident_date, reporting_date, status,
    gross_paid(new_snapshots) as paid, gross_case(new_snapshots) as case_estimate, odd_incurred
from new_snapshots
where odd_incurred is not null or is_odd(new_snapshots, valuation_date);

create temp view new_stated_sums as from sums_as_stated('steps');

-- What the positions that claims have held look like, for sql/amount_evidence.sql. Those in which paid
-- equals the case estimate are kept apart by that amount.
create temp view new_step_evidence as
with gross as (
    select
        line, address, gross_paid(steps) as paid_now, gross_case(steps) as case_now,
        paid_now - coalesce(gross_paid(previous), 0) as payment,
        if(gross_paid(previous) > 0, case_now - gross_case(previous), null) as case_moved,
        abs(case_now - paid_now) <= 0.01 as are_equal
    from steps
    where differs
)
select
    line::text as line, if(paid_now > 0 and are_equal, paid_now, null) as equal_amount,
    count(*) filter (case_now > 0) as reserved,
    count(*) filter (case_now > 0 and paid_now < case_now and not are_equal) as paid_below_case,
    count(*) filter (case_now > 0 and are_equal) as paid_equals_case,
    count(*) filter (case_now < -0.01) as negative_cases,
    count(*) filter (payment > 0) as rises,
    count(*) filter (payment < 0 and paid_now > payment) as falls,
    sum(greatest(payment, 0)) as risen,
    -sum(least(payment, 0)) as fallen,
    -- The total revision of incurred if paid is incremental, and if it is cumulative. Payments
    -- use up case estimates, so the right reading has the smaller total.
    sum(abs(paid_now + case_moved)) as revised_if_single,
    sum(abs(payment + case_moved)) as revised_if_running,
    max(address) as address
from gross
group by all;
