-- A row per line: the cube's totals beside the extract's, as text so that they stay exact.
-- To be independent, the extract's side is read from the snapshots again. The tables from which the
-- cube was built are used only to name the vanished claims, which are carried at their last amounts.
create or replace temp macro exact(amount) as coalesce(amount, 0)::decimal(38, 4)::varchar;

with current as (
    select distinct id_scope, claim_id, line, paid, case_estimate
    from snapshots
    where valuation_date = as_of()
),
vanished as (
    select id_scope, claim_id, valuation_date
    from identities join extract_dates on period = period_at(final_address)
    where valuation_date < as_of()
),
carried as (
    select distinct id_scope, claim_id, line, paid, case_estimate
    from snapshots semi join vanished using (id_scope, claim_id, valuation_date)
),
extract as (
    select coalesce(successor, line) as line,
        sum(coalesce(claims, 1)) as claims, sum(paid) as paid, sum(case_estimate) as case_estimate
    from (from current union all from carried)
    left join (
        select claim_id, arg_max(claims, valuation_date) as claims
        from group_rows semi join extracts using (line, valuation_date) group by claim_id
    ) using (claim_id)
    left join successors on old_line = line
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
