-- From `summed_movements` to the cube (Neuhaus 3.3): of whole claims, and then of segments.

-- A row per line, accident period, reporting delay and valuation delay in which something moved,
-- and per claim that a judgement excludes. The sums are exact, whatever the order of adding.
create table cells as
with sums as (
    select
        line, claim_id, accident_period, reporting_period, valuation_period,
        sum(columns(* exclude (line, claim_id, accident_period, reporting_period, valuation_period, moves)))
    from summed_movements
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
