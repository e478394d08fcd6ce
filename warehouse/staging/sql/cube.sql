-- From `claims` and their `history` to the cube (Neuhaus 3.3): of whole claims, and then of segments.

-- A row per claim and change of its position. Every figure of the cube is a sum over this view.
create view movements as
with positions as (
    select
        claim, period,
        (previous.address is null)::int as claims,
        paid::decimal(38, 4) as paid,
        coalesce(previous.paid, 0)::decimal(38, 4) as paid_before,
        (paid + coalesce(case_estimate, 0))::decimal(38, 4) as incurred,
        paid_before + coalesce(previous.case_estimate, 0) as incurred_before,
        coalesce(actuarial_estimate, case_estimate, 0)
            - coalesce(previous.actuarial_estimate, previous.case_estimate, 0) as actuarial_change,
        is_closed(status, case_estimate) as closed,
        is_closed(previous.status, previous.case_estimate) as was_closed
    from history
    where differs
)
select
    claims.line, claim_id, accident_period, reporting_period,
    next_known as valuation_period,
    positions.claims,
    positions.paid - paid_before as paid,
    (incurred - positions.paid) - (incurred_before - paid_before) as case_change,
    positions.paid * positions.paid - paid_before * paid_before as paid_squares,
    incurred * incurred - incurred_before * incurred_before as incurred_squares,
    actuarial_change,
    positions.claims - closed::int + was_closed::int as open_change,
    (closed and positions.paid = 0)::int - (was_closed and paid_before = 0)::int as nil_change,
    (was_closed and not closed)::int as reopenings,
    if(was_closed, positions.paid - paid_before, 0) as paid_after_closing
from positions
join claims using (claim)
join periods on periods.line = claims.line and periods.period = positions.period;

-- What a cohort of grouped claims adds to the one claim that stands for it. Its count is the latest.
create view group_movements as
with positions as (
    select distinct
        claim_id, period, claims,
        paid_squares - paid::decimal(38, 4) * paid as paid_excess,
        incurred_squares - (paid + coalesce(case_estimate, 0))::decimal(38, 4) * (paid + coalesce(case_estimate, 0))
            as incurred_excess
    from group_rows join extract_dates using (valuation_date)
)
select
    line, claim_id, accident_period, reporting_period, period as valuation_period,
    if(period = first_period, arg_max(positions.claims, period) over (partition by claim_id) - 1, 0) as claims,
    0 as paid, 0 as case_change, 0 as actuarial_change,
    paid_excess - lag(paid_excess, 1, 0) over cohort as paid_squares,
    incurred_excess - lag(incurred_excess, 1, 0) over cohort as incurred_squares
from positions join claims using (claim_id)
window cohort as (partition by claim_id order by period);

-- A row per line, accident period, reporting delay and valuation delay in which something moved,
-- and per claim that a judgement excludes. The sums are exact, whatever the order of adding.
create table cells as
with sums as (
    select
        movements.line, exclusions.claim_id, accident_period, reporting_period, valuation_period,
        sum(columns(* exclude (line, claim_id, accident_period, reporting_period, valuation_period)))
    from (from movements union all by name from group_movements) as movements
    left join exclusions using (line, claim_id)
    group by all
)
select
    sums.line,
    claim_id,
    accidents.label as accident_period,
    (reporting_period - sums.accident_period)::int as reporting_delay,
    (valuation_period - reporting_period)::int as valuation_delay,
    valuations.period_end as valuation_date,
    valuation_period > reporting_period
        and periods.previous_known is distinct from valuation_period - 1 as spans_gap,
    claims,
    paid,
    if(has_case, case_change, null) as case_change,
    paid_squares,
    if(has_case, incurred_squares, null) as incurred_squares,
    if(has_actuarial, actuarial_change, null) as actuarial_change,
    if(has_states, open_change, null) as open_change,
    if(has_states, nil_change, null) as nil_change,
    if(has_states, reopenings, null) as reopenings,
    if(has_states, paid_after_closing, null) as paid_after_closing
from sums
join abilities using (line)
join calendar as accidents on accidents.period = sums.accident_period
join calendar as valuations on valuations.period = valuation_period
join periods on periods.line = sums.line and periods.period = valuation_period
where claims <> 0 or paid <> 0 or case_change <> 0 or paid_squares <> 0 or incurred_squares <> 0
    or actuarial_change <> 0 or open_change <> 0 or nil_change <> 0 or reopenings <> 0
    or paid_after_closing <> 0;

create table cube as
select
    line, accident_period, reporting_delay, valuation_delay, valuation_date, spans_gap,
    sum(columns(* exclude (
        line, claim_id, accident_period, reporting_delay, valuation_delay, valuation_date, spans_gap
    )))
from cells
group by all;
