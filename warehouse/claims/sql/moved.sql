-- A row per claim that moved from the period $first to $last, with its position after. Needs `movements`
-- of the origins wanted. As in the cube, a claim is new in its reporting period even if that has no extract.
with by_part as (
    select
        claim_id, accident_period,
        (any_value(reporting_period) between $first and $last)::int as reported,
        coalesce(sum(columns(['payment', 'case_change', 'open_change', 'reopenings']))
            filter (valuation_period between $first and $last), 0),
        coalesce(sum(movements.payment) filter (valuation_period <= $last), 0) as paid,
        coalesce(sum(movements.case_change) filter (valuation_period <= $last), 0) as case_estimate,
        (min(valuation_period) between $first and $last)::int as first_seen
    from movements
    group by line, claim_id, accident_period
),
-- The parts of a claim add up to its amounts, and each has its state.
by_claim as (
    select
        claim_id, accident_period,
        sum(columns(['payment', 'case_change', 'paid', 'case_estimate'])),
        any_value(columns(['reported', 'first_seen', 'open_change', 'reopenings']))
    from by_part
    group by claim_id, accident_period
),
known as (
    select
        claim_id, accident_period, payment, paid, reported,
        if($has_case, case_change, null) as case_change,
        if($has_case, case_estimate, null) as case_estimate,
        if($has_states, first_seen - open_change + reopenings, null)::int as closings,
        if($has_states, reopenings, null)::int as reopenings
    from by_claim
)
select
    claim_id, label as origin, payment, case_change, payment + case_change as incurred_change,
    reported, closings, reopenings, paid, case_estimate, paid + case_estimate as incurred,
    [
        abs(case $measure
            when 'paid' then payment
            when 'case_estimate' then case_change
            when 'reported' then reported
            when 'closed' then closings - reopenings
            when 'open' then reported - closings + reopenings
            else 0
        end),
        abs(payment + coalesce(case_change, 0)),
        abs(payment)
    ] as size
from known join origins on period = accident_period
where payment <> 0 or case_change <> 0 or reported > 0 or closings > 0 or reopenings > 0
