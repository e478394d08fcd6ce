-- What the stored `cube` has for the chosen `origins`, from the date $1 to $2.
select coalesce(sum(paid), 0) as payment, coalesce(sum(case_change), 0) as case_change
from cube join origins on label = accident_period
where valuation_date between $1 and $2
