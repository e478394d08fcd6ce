-- What the claims' amounts look like: a row per line, and one with a null line for the whole book.
-- Needs `gross_history`.
with spells as (
    select
        line::varchar as line, is_last, paid, case_estimate,
        paid - coalesce(previous.paid, 0) as payment,
        if(previous.paid > 0, case_estimate - previous.case_estimate, null) as case_moved,
        is_last and period_at(last_address) = period_of(as_of())
            and period < period_of(as_of()) - 23 // period_months() as is_dormant
    from gross_history
)
select
    line,
    -- Each claim's latest amounts.
    count(*) filter (is_last and paid > 0 and case_estimate is not null) as paying,
    count(*) filter (is_last and paid > 0 and case_estimate < paid - 0.01) as case_below_paid,
    count(*) filter (is_last and paid > 0 and abs(case_estimate - paid) <= 0.01) as case_equals_paid,
    approx_count_distinct(paid) filter (paid > 0 and abs(case_estimate - paid) <= 0.01) as equal_amounts,
    -- The claims that have not moved for two years.
    count(*) filter (is_dormant and case_estimate is not null) as dormant,
    count(*) filter (is_dormant and case_estimate > 0) as dormant_with_case,
    approx_count_distinct(case_estimate) filter (is_dormant) as dormant_amounts,
    -- Each state (paid and case estimate) that a claim has been in.
    count(*) filter (case_estimate > 0) as reserved,
    count(*) filter (case_estimate > 0 and paid < case_estimate - 0.01) as paid_below_case,
    count(*) filter (case_estimate > 0 and abs(case_estimate - paid) <= 0.01) as paid_equals_case,
    count(*) filter (case_estimate < -0.01) as negative_cases,
    count(*) filter (payment > 0) as rises,
    count(*) filter (payment < 0 and paid - payment > 0) as falls,
    coalesce(sum(payment::double) filter (payment > 0), 0) as risen,
    coalesce(-sum(payment::double) filter (payment < 0), 0) as fallen,
    -- The total revision of incurred if paid is incremental, and if it is cumulative. Payments
    -- use up case estimates, so the right reading has the smaller total.
    sum(abs(paid + case_moved)::double) as revised_if_single,
    sum(abs(payment + case_moved)::double) as revised_if_running
from spells
group by rollup (line)
order by line nulls first
