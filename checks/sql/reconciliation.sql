-- A row per line: the cube's totals beside the extract's, as text so that they stay exact.
-- To be independent, the extract's side is read from the snapshots again. The tables from which the
-- cube was built only name the claims that repeat a row, which counts once, and the vanished ones,
-- which are carried at their last amounts.
create or replace temp macro exact(amount) as coalesce(amount, 0)::decimal(38, 4)::varchar;

with repeated as (
    select id_scope, claim_id
    from latest semi join (from odd_steps where period_at(previous_address) = period_of(as_of())) using (claim)
),
repeats as (
    select id_scope, claim_id, line, paid, case_estimate, count(*) - 1 as surplus
    from extract_at('snapshots', as_of()) semi join repeated using (id_scope, claim_id)
    group by all
),
vanished as (
    select id_scope, claim_id, valuation_date
    from latest join extract_dates using (period)
    where period < period_of(as_of())
),
carried as (
    select distinct id_scope, claim_id, line, paid, case_estimate
    from snapshots semi join vanished using (id_scope, claim_id, valuation_date)
),
totals as (
    select line, count(*) as claims, sum(paid) as paid, sum(case_estimate) as case_estimate
    from extract_at('snapshots', as_of()) group by line
    union all
    select line, -surplus, -surplus * paid::decimal(38, 4), -surplus * case_estimate::decimal(38, 4) from repeats
    union all
    select line, 1, paid, case_estimate from carried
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
