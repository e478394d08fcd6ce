-- The currency of each claim record up to the valuation date. A cohort of grouped claims is a claim.
create view currency_rows as
select *, id_scope_of(line) as id_scope, "dimensions.currency" as currency
from (
    select line, claim_id, valuation_date as day, load, row_index, "dimensions.currency"
    from dated_claims semi join extract_dates using (valuation_date)
    union all by name
    select
        line, claim_id, coalesce(transaction_date, reporting_date) as day, load, row_index, "dimensions.currency",
        payment as paid_step, case_change as case_step,
        paid is not null as states_paid, coalesce(case_estimate, incurred) is not null as states_case
    from stated_transactions
    union all by name
    select
        line, valuation_date as day, load, row_index, "dimensions.currency", true as is_group,
        cohort_id(line, accident_date, reporting_date) as claim_id,
        paid as paid_step, coalesce(case_estimate, incurred - paid) as case_step
    from dated_grouped semi join extract_dates using (valuation_date)
)
where line is not null and day <= as_of() and "dimensions.currency" is not null;

-- A row per claim and currency that it has had, with that currency's share of its position now.
-- Steps add up. A stated position is in the currency of the last row that states it.
create table claim_currencies as
with named as (
    select distinct id_scope, claim_id, currency from currency_rows
),
mixed as (
    select id_scope, claim_id from named group by all having count(*) > 1
),
counted as (
    select *, (day, load, row_index) as place
    from currency_rows semi join mixed using (id_scope, claim_id)
    -- Where files overlap, a day counts once. Of a cohort, only the last counts.
    qualify load = min(load) over (partition by id_scope, claim_id, day)
        and (is_group is null or day = max(day) over (partition by id_scope, claim_id))
),
summed as (
    select
        id_scope, claim_id, currency, sum(paid_step) as paid, sum(case_step) as case_estimate,
        max(place) as last_row, max(place) filter (states_paid) as last_paid,
        max(place) filter (states_case) as last_case
    from counted
    group by all
),
shared as (
    select
        id_scope, claim_id, currency,
        (last_row = max(last_row) over claim)::int as is_latest,
        case
            when count(last_paid) over claim > 0 then coalesce(last_paid = max(last_paid) over claim, false)::int
            else coalesce(coalesce(paid, 0) / nullif(sum(paid) over claim, 0), is_latest)
        end as paid_share,
        case
            when count(last_case) over claim > 0 then coalesce(last_case = max(last_case) over claim, false)::int
            else coalesce(coalesce(case_estimate, 0) / nullif(sum(case_estimate) over claim, 0), is_latest)
        end as case_share
    from summed
    window claim as (partition by id_scope, claim_id)
)
select
    claim as whole_claim, currency,
    coalesce(paid_share, (mixed.claim_id is null)::int)::double as paid_share,
    coalesce(case_share, (mixed.claim_id is null)::int)::double as case_share
from named
join (select id_scope, claim_id, claim from latest) using (id_scope, claim_id)
left join mixed using (id_scope, claim_id)
left join shared using (id_scope, claim_id, currency);
