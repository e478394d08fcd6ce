-- A row per line and date of the general ledger's totals in `controls`, beside the cube's.
select
    controls.*,
    line in (select line from cube) as has_claims,
    (select sum(paid) from cube where cube.line = controls.line and cube.valuation_date <= controls.valuation_date)::double as cube_paid,
    if(case_known, (
        select sum(case_change) from cube where cube.line = controls.line and cube.valuation_date <= controls.valuation_date
    ), null)::double as cube_case_estimate
from controls
left join (
    select line, period_end as valuation_date, known, case_known from periods join calendar using (period)
) using (line, valuation_date)
where known or (valuation_date = as_of() and line not in (select line from cube))
order by line, valuation_date
