-- What the claims' amounts look like: a row per line, and one with a null line for the whole book.
-- Needs `history`.
with spells as (
    select
        line::varchar as line, is_last, paid, case_estimate,
        paid - coalesce(previous.paid, 0) as payment
    from history
)
select
    line,
    -- Each claim's latest position.
    count(*) filter (is_last and paid > 0 and case_estimate is not null) as paying,
    count(*) filter (is_last and paid > 0 and case_estimate < paid - 0.01) as case_below_paid,
    count(*) filter (is_last and paid > 0 and abs(case_estimate - paid) <= 0.01) as case_equals_paid,
    approx_count_distinct(paid) filter (paid > 0 and abs(case_estimate - paid) <= 0.01) as equal_amounts,
    -- Each position that a claim has held.
    count(*) filter (case_estimate > 0) as reserved,
    count(*) filter (case_estimate > 0 and paid < case_estimate - 0.01) as paid_below_case,
    count(*) filter (case_estimate > 0 and abs(case_estimate - paid) <= 0.01) as paid_equals_case,
    count(*) filter (case_estimate < -0.01) as negative_cases,
    count(*) filter (payment > 0) as rises,
    count(*) filter (payment < 0 and paid - payment > 0) as falls,
    coalesce(sum(payment::double) filter (payment > 0), 0) as risen,
    coalesce(-sum(payment::double) filter (payment < 0), 0) as fallen
from spells
group by rollup (line)
order by line nulls first
