-- A row per period end by which the claim $1 moved, in `movements`, or its row changed, in `positions`.
-- The stored `periods` of the segments $2 say which extracts have case estimates.
with moved as (
    select period_end, sum(payment) as payment, sum(case_change) as case_change
    from movements
    where claim_id = $1
    group by all
),
stated as (
    select * from positions
    where claim_id = $1
    qualify row_number() over (partition by period_end order by file desc, row_number desc) = 1
),
extracts as (
    select period_end, bool_and(case_known) as has_case from periods where line in $2 group by all
),
steps as (
    select
        period_end, status, stated_line, stated_accident_date, file, row_number,
        coalesce(moved.payment, 0) as payment,
        coalesce(sum(moved.payment) over by_date, 0) as paid,
        if(has_case and lag(has_case, 1, true) over by_date, coalesce(moved.case_change, 0), null) as case_change,
        if(has_case, coalesce(sum(moved.case_change) over by_date, 0), null) as case_estimate
    from stated full join moved using (period_end) left join extracts using (period_end)
    window by_date as (order by period_end)
)
select *, payment + case_change as incurred_change, paid + case_estimate as incurred
from steps
order by period_end
