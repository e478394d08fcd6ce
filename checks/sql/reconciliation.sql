-- A row per line: the cube's totals beside the extract's, in ten-thousandths so that they are exact.
-- The extract's side is read from the snapshots again, and not from what the cube was built on.
with current as (
    select distinct id_scope, claim_id, line, paid, case_estimate
    from snapshots
    where valuation_date = as_of()
),
carried as (
    select unnest(arg_max({'line': line, 'paid': paid, 'case_estimate': case_estimate}, valuation_date))
    from snapshots anti join current using (id_scope, claim_id)
    group by id_scope, claim_id
),
extract as (
    select line, count(*) as claims, sum(paid) as paid, sum(case_estimate) as case_estimate
    from (select line, paid, case_estimate from current union all from carried)
    group by line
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
    (10000 * coalesce(extract.paid, 0))::bigint as extract_paid,
    (10000 * coalesce(summed.paid, 0))::bigint as cube_paid,
    (10000 * case when summed.case_estimate is null then 0 else coalesce(extract.case_estimate, 0) end)::bigint
        as extract_case,
    (10000 * coalesce(summed.case_estimate, 0))::bigint as cube_case,
    coalesce(cells_outside, 0)::bigint as cells_outside
from extract full join summed using (line)
order by line
