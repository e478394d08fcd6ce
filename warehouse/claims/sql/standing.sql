-- A row per claim that is open, or has a case estimate, at the valuation date. Needs `movements`.
select
    claim_id, label as origin, sum(payment) as paid, sum(case_change) as case_estimate,
    [abs(case_estimate)] as size
from movements join origins on period = accident_period
group by claim_id, label
having sum(open_change) > 0 or case_estimate <> 0
