-- The claim or cohort with the largest figures, to be named when a sum has overflowed.
with sizes as (
    select
        load, row_index, line, 'claim ' || claim_id as subject,
        greatest(abs(paid), abs(case_estimate), abs(incurred), abs(actuarial_estimate))::double as size
    from stated_claims
    where valuation_date <= as_of()
    union all
    select
        min(load), arg_min(row_index, (load, row_index)), line, 'claim ' || claim_id,
        greatest(
            sum(abs(payment)), sum(abs(case_change)),
            max(greatest(abs(paid), abs(case_estimate), abs(incurred), abs(actuarial_estimate)))
        )
    from stated_transactions
    where coalesce(transaction_date, reporting_date) <= as_of()
    group by line, claim_id
    union all
    select
        load, min(row_index), line, 'this accident and reporting period',
        greatest(
            sum(abs(paid)), sum(abs(case_estimate)), sum(abs(incurred)), sum(abs(actuarial_estimate)),
            sum(claims), sqrt(sum(abs(sum_of_squares))), max(abs(largest))
        )
    from stated_grouped
    where valuation_date <= as_of()
    group by load, line, valuation_date, period_of(accident_date), period_of(reporting_date)
)
select place(file, row_index + first_row) as place, subject, line
from sizes join files using (load)
where line is not null and size >= 1e10
order by size desc, load, row_index
limit 1
