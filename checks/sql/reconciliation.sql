-- A row per line: the cube's totals beside the extract's, as text so that they stay exact.
-- To be independent, the extract's side is read from the snapshots again. The tables from which the
-- cube was built only name the claims that repeat a row, which counts once, and the vanished ones,
-- which are carried at their last amounts.
create or replace temp macro exact(amount) as coalesce(amount, 0)::decimal(38, 4)::varchar;

with named as (
    select id_scope, claim_id, valuation_date
    from latest join extract_dates using (period)
    where period < as_of_period()
        or claim in (select claim from odd_steps where period_at(previous_address) = as_of_period())
),
-- How many more times than in the latest extract each of their rows counts.
corrections as (
    select line, paid, case_estimate, if(valuation_date = as_of(), 1 - count(*), 1) as times
    from snapshots semi join named using (id_scope, claim_id, valuation_date)
    group by id_scope, claim_id, valuation_date, line, paid, case_estimate
),
totals as (
    select line, count(*) as claims, sum(paid) as paid, sum(case_estimate) as case_estimate
    from extract_at('snapshots', as_of()) group by line
    union all
    select line, times, times * paid::decimal(38, 4), times * case_estimate::decimal(38, 4) from corrections
    union all
    -- One row stands for each cohort of grouped claims.
    select line, arg_max(claims, valuation_date) - 1, null, null
    from group_rows semi join extracts using (line, valuation_date) group by line, claim_id
),
extract as (
    select coalesce(successor, line) as line, sum(columns(['claims', 'paid', 'case_estimate']))
    from totals left join successors on old_line = line
    group by all
),
summed as (
    select line, sum(claims) as claims, sum(paid) as paid, sum(case_change) as case_estimate,
        count_if(reporting_delay < 0 or valuation_delay < 0 or valuation_date > as_of())
            as cells_outside
    from cube
    group by line
)
select
    line,
    coalesce(extract.claims, 0)::bigint as extract_claims,
    coalesce(summed.claims, 0)::bigint as cube_claims,
    exact(extract.paid) as extract_paid,
    exact(summed.paid) as cube_paid,
    exact(case when summed.case_estimate is not null then extract.case_estimate end) as extract_case,
    exact(summed.case_estimate) as cube_case,
    coalesce(cells_outside, 0)::bigint as cells_outside
from extract full join summed using (line)
order by line
