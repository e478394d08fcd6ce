-- What the claims' amounts look like, before recoveries: a row per line, and one with a null line for
-- the whole book.
with gross as (
    select
        line, address, gross_paid(latest) as paid_now, gross_case(latest) as case_now,
        -- The claims that have not moved for two years.
        period = as_of_period() and since < as_of_period() - 23 // period_months() as is_dormant
    from latest
),
of_claims as (
    select
        line, if(is_dormant, case_now, null) as dormant_amount, max(address) as address,
        count(*) filter (paid_now > 0 and case_now is not null) as paying,
        count(*) filter (paid_now > 0 and case_now < paid_now - 0.01) as case_below_paid,
        count(*) filter (paid_now > 0 and abs(case_now - paid_now) <= 0.01) as case_equals_paid,
        count(*) filter (is_dormant and case_now is not null) as dormant,
        count(*) filter (is_dormant and case_now > 0) as dormant_with_case
    from gross
    group by all
)
select
    line,
    load_at(max(address)) as load,
    list_unique(list(equal_amount)) as equal_amounts,
    list_unique(list(dormant_amount)) as dormant_amounts,
    sum(columns([
        'paying', 'case_below_paid', 'case_equals_paid', 'dormant', 'dormant_with_case', 'reserved',
        'paid_below_case', 'paid_equals_case', 'negative_cases', 'rises', 'falls'
    ]))::bigint,
    sum(columns(['risen', 'fallen', 'revised_if_single', 'revised_if_running']))::double
from (from of_claims union all by name from step_evidence)
group by rollup (line)
having sum(rises) + sum(reserved) > 0
order by line nulls first
