-- Adds up the positions of a claim's amounts, which all have the same periods.
create or replace table transaction_positions as
select
    claim_id, period, until, load, row_index, line, accident_date, reporting_date, status, actuarial_estimate,
    sum(paid)::decimal(18, 4) as paid, sum(case_estimate)::decimal(18, 4) as case_estimate,
    list({'paid': paid, 'case_estimate': case_estimate} order by id_scope.amount) as amounts
from transaction_positions
group by all;
