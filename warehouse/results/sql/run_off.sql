-- The run-off of each line in `priors`, by origin up to the prior close. Positive is a gain.
-- Needs this run's `reserves`, `cube`, `triangles` and `periods`, the selected results `prior_*`,
-- and the `method_effects` since then. A pool of lines is one line in all of them (pools.sql).

-- A row per line. The causes are measured in reported cost if the prior predicted that, and
-- otherwise in payments.
create table bases as
select
    priors.*,
    coalesce(predicts_cost, false) and coalesce(has_case, false) as by_cost,
    coalesce(has_parts, false) as has_parts,
    coalesce(if(by_cost, case_known, known), false) as prior_date_known,
    coalesce(case_known, false) as prior_case_known
from priors
left join (
    select line, count(reported_cost) > 0 as predicts_cost, count(new_claims) > 0 as has_parts
    from prior_expected group by line
) using (line)
left join (select line, count(case_estimate) > 0 as has_case from reserves group by line) using (line)
left join (
    select line, period_end as prior_as_of, known, case_known from periods anti join triangles using (line)
    union all
    select line, period_end, true, count(incurred) > 0 from triangles group by all
) using (line, prior_as_of);

-- A row per line and origin: what the prior run expected up to now, and what for later.
create table foreseen as
with flows as (
    select
        line, origin, future_period, period_end <= closing_date() as due,
        payments, reported_cost, new_claims, new_ultimate,
        if(by_cost, reported_cost, payments) as amount,
        if(by_cost, new_reported_cost, new_payments) as new_amount
    from prior_expected join bases using (line)
)
select
    line, origin,
    sum(payments * due::int order by future_period) as expected_paid,
    sum(reported_cost * due::int order by future_period) as expected_cost,
    sum(new_claims * due::int order by future_period) as expected_claims,
    sum(new_ultimate * due::int order by future_period) as expected_new_ultimate,
    sum(new_amount * due::int order by future_period) as expected_new,
    sum(amount * due::int order by future_period) as expected_now,
    sum(amount * (not due)::int order by future_period) as expected_later,
    sum(abs(payments) * (not due)::int order by future_period)
        / nullif(sum(abs(payments) order by future_period), 0) as share_later
from flows
group by all;

-- A row per line and origin: what today's data say of the prior date, and of the time since.
create table happened as
with places as (
    select line, period, period_end, row_number() over (partition by line order by period_end) as place
    from periods
),
cells as (
    select
        cube.line, origin, claims, paid, case_change,
        paid + if(by_cost, case_change, 0) as amount,
        valuation_date > prior_as_of as is_since,
        reported.period_end > prior_as_of as is_new
    from cube
    join bases using (line)
    join places on places.line = cube.line and places.period = accident_period
    join places as reported on reported.line = cube.line and reported.place = places.place + reporting_delay
)
select
    line, origin,
    sum(claims * is_new::int)::double as new_claims,
    sum(amount * is_new::int)::double as new_amount,
    sum(paid * (not is_since)::int)::double as paid_then,
    sum(case_change * (not is_since)::int)::double as case_then
from cells
group by all
union all by name
select line, origin, arg_max(paid, age) as paid_then, arg_max(incurred - paid, age) as case_then
from triangles join bases using (line)
where period_end <= prior_as_of
group by all;

create table run_off as
with closing as (
    -- Where another model is selected than before, the change of model is a judgement too.
    -- All causes but `method` are measured by the former method, and so is `unjudged`.
    select
        chosen.*, coalesce(effect, 0) as method_effect,
        coalesce(old.reserve, chosen.reserve_without_judgements, chosen.reserve)
            - coalesce(effect_without_judgements, 0) as unjudged
    from reserves as chosen
    join bases using (line)
    left join (
        select line, origin, reserve, model || ':' || measure as former_model from reserves
    ) as old using (line, origin, former_model)
    left join (
        select line, origin, sum(columns('^effect') order by run_id) from method_effects group by all
    ) using (line, origin)
    where selected
),
-- An origin may be in one run only: a late claim can open an older one, a correction empty one.
-- One that has dropped out of a triangle's window keeps what was paid, and releases its reserve.
-- Figures booked before runoff say nothing of an origin that they lack, so it was paid as the data have it.
positions as (
    select
        line, origin,
        -- An underwriting period has accidents until its cover ends.
        greatest(coalesce(closing.origin_end, opening.origin_end), opening.cover_end, closing.cover_end) as origin_end,
        coalesce(opening.paid, if(is_booked, if(prior_date_known, paid_then, closing.paid), 0), 0) as opening_paid,
        coalesce(opening.case_estimate, 0) as opening_case,
        coalesce(opening.reserve, 0) as opening_reserve,
        coalesce(opening.reserve - opening.reserve_without_judgements, 0) as opening_judged,
        coalesce(opening.origin_end < window_start, false) or is_booked and closing.paid is null as is_dropped,
        if(is_dropped, opening.paid, coalesce(closing.paid, 0)) as closing_paid,
        coalesce(closing.case_estimate, 0) as closing_case,
        coalesce(closing.reserve, 0) as closing_reserve,
        coalesce(closing.method_effect, 0) as closing_method,
        coalesce(closing.reserve - closing.method_effect - closing.unjudged, 0) as closing_judged,
        bool_or(opening.case_estimate is not null) over (partition by line)
            and bool_or(closing.case_estimate is not null) over (partition by line) as has_case
    from prior_reserves as opening full join closing using (line, origin)
    join bases using (line)
    left join happened using (line, origin)
    left join (select line, min(origin_end) as window_start from triangles group by line) using (line)
),
measured as (
    select
        positions.*, bases.* exclude (line), kind = 'continued' and not is_dropped as goes_on,
        goes_on and not is_booked as was_foreseen,
        if(prior_date_known, coalesce(paid_then, 0) - opening_paid, 0) as paid_restated,
        if(prior_case_known and has_case, coalesce(case_then, 0) - opening_case, 0) as case_restated,
        closing_paid - opening_paid - paid_restated as actual_paid,
        actual_paid + closing_case - opening_case - case_restated as actual_cost,
        if(by_cost, actual_cost, actual_paid) as actual_now,
        coalesce(happened.new_claims, 0) as actual_claims,
        coalesce(new_amount, 0) as actual_new,
        coalesce(expected_paid, 0) as expected_paid,
        coalesce(expected_cost, 0) as expected_cost,
        coalesce(expected_claims, 0) as expected_claims,
        coalesce(expected_new_ultimate, 0) as expected_new_ultimate,
        coalesce(expected_new, 0) as expected_new,
        coalesce(expected_now, 0) as expected_now,
        coalesce(expected_later, 0) as expected_later,
        opening_judged * coalesce(share_later, 1) as judged_later
    from positions
    join bases using (line)
    left join foreseen using (line, origin)
    left join happened using (line, origin)
    where origin_end <= prior_as_of
),
counted as (
    -- Where no claim was expected there is no expected size, so a claim's whole amount is number.
    select
        *,
        expected_claims > 1e-9 as has_size,
        if(has_size, actual_claims / expected_claims, 1) as frequency,
        if(has_parts, (frequency - 1) * (expected_new_ultimate - expected_new), 0) as more_later
    from measured
)
select
    line, prior_run_id, prior_as_of, origin, opening_reserve,
    closing_paid - opening_paid as paid,
    closing_reserve,
    opening_reserve - paid - closing_reserve as result,
    if(has_parts and goes_on,
        if(has_size, (1 - frequency) * expected_new_ultimate, expected_new - actual_new), 0) as new_claims_number,
    if(has_parts and goes_on and has_size, frequency * expected_new - actual_new, 0) as new_claims_severity,
    if(has_parts and goes_on, (expected_now - expected_new) - (actual_now - actual_new), 0) as revaluation,
    if(was_foreseen and not has_parts, expected_now - actual_now, 0) as actual_less_expected,
    if(goes_on, -paid_restated - case_restated,
        opening_paid + opening_reserve - closing_paid - closing_reserve) as restatement,
    -- A booked figure expects nothing by period, so all but the restatement is a change of estimate.
    if(was_foreseen,
        (expected_later + more_later + if(by_cost, 0, case_restated) - judged_later)
            - (closing_reserve - if(by_cost, closing_case, 0) - closing_judged - closing_method),
        if(goes_on, opening_reserve - actual_paid - closing_reserve, 0)) as reestimation,
    if(was_foreseen, judged_later - closing_judged, 0) as judgement,
    if(was_foreseen, 0 - closing_method, 0) as method,
    -- exchange.sql fills these in.
    0::double as exchange, 0::double as exchange_on_paid,
    if(has_parts and goes_on, expected_claims, null) as expected_claims,
    if(goes_on and line in (select line from cube where claims is not null), actual_claims, null) as actual_claims,
    if(was_foreseen, expected_paid, null) as expected_paid,
    if(goes_on, actual_paid, null) as actual_paid,
    if(by_cost and goes_on, expected_cost, null) as expected_reported_cost,
    if(has_case and goes_on, actual_cost, null) as actual_reported_cost,
    if(goes_on, result_se, null) as result_se
from counted
left join (
    select line, origin, arg_max(result_se, future_period) as result_se
    from prior_horizons where period_end <= closing_date() group by all
) using (line, origin)
order by line, origin;

create table run_off_totals as
-- The total's error also covers an origin that was part-elapsed, which the result leaves out.
select sums.*, if(kind = 'continued' and line not in (
    select line from prior_reserves join bases using (line) where coalesce(cover_end, origin_end) > prior_as_of
), result_se, null) as result_se
from (
    select line, prior_run_id, prior_as_of,
        sum(columns(* exclude (line, prior_run_id, prior_as_of, origin, result_se)) order by origin)
    from run_off
    group by all
) as sums
join bases using (line)
left join (
    select line, arg_max(result_se, future_period) as result_se
    from prior_horizon_totals where period_end <= closing_date() group by line
) using (line)
order by line;
