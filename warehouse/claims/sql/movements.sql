-- A row per segment or line, single claim and known period end by which it moved: the terms of the cube's sums.
select
    line, claim_id, accident_period, reporting_period, valuation_period, end_of(valuation_period) as period_end,
    sum(paid) as payment, sum(case_change) as case_change,
    sum(open_change)::int as open_change, sum(reopenings)::int as reopenings
from movements
where line not in (select line from cohorts)
group by all
order by line, accident_period, claim_id
