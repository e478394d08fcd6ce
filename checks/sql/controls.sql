-- A row per line and date of the general ledger's totals in `controls`, beside the claims' totals.
with claim_totals as (
    select
        line, period_end as valuation_date, sum(paid)::double as cube_paid,
        if(case_known, sum(case_change), null)::double as cube_case_estimate
    from periods join calendar using (period) join cube using (line)
    where known and cube.valuation_date <= period_end
    group by line, period_end, case_known
    union all
    select branch, period_end, sum(paid)::double, if(case_known, sum(case_change), null)::double
    from control_branches join periods on periods.line = whole_line join calendar using (period)
    left join segments_cube as cube on cube.line = segment and cube.valuation_date <= period_end
    where known
    group by branch, period_end, case_known
    union all
    select line, day, sum(paid order by origin), sum(incurred - paid order by origin)
    from (
        select line, day, origin, arg_max(paid, age) as paid, arg_max(incurred, age) as incurred
        from triangles join (select distinct line, period_end as day from triangles) using (line)
        where period_end <= day
        group by all
    )
    group by all
)
from controls left join claim_totals using (line, valuation_date)
where claim_totals.line is not null or (valuation_date = as_of() and line not in (select line from origins))
order by line, valuation_date
