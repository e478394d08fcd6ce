-- The fits' tables (`fit_*`) with the discounting, the expenses and the reinsurance.
-- `excess` and `net_ranges` come from ceded/tables.py.
-- Sums are ordered, so that they do not depend on the threads.

-- A row per fit, origin and future period.
create table cash_flows as
select fit_cash_flows.* replace (
    nominal * factor as discounted,
    nominal * expense_share as expense,
    nominal * expense_share * factor as discounted_expense
)
from fit_cash_flows
join expense_shares using (line, model, measure, origin)
left join discounts using (line, future_period)
order by line, model, measure, origin, future_period;

-- A row per fit and origin.
create table reserves as
with flows as (
    select line, model, measure, origin, sum(discounted order by future_period) as discounted
    from cash_flows
    group by all
),
ceded as (
    select
        fit_reserves.* replace (
            if(is_discounted, coalesce(discounted, 0 * reserve), null) as discounted_reserve,
            reserve * expense_share as expense,
            if(is_discounted, coalesce(discounted, 0 * reserve) * expense_share, null) as discounted_expense,
            quota_share * paid + if(has_layers, excess_paid, 0) as ceded_paid,
            quota_share * reserve + if(has_layers, excess_reserve, 0) as ceded_reserve,
            unjudged_reserve as reserve_without_judgements
        )
    from fit_reserves
    join expense_shares using (line, model, measure, origin)
    join terms using (line)
    join (select line, period as origin, quota_share from periods) using (line, origin)
    left join flows using (line, model, measure, origin)
    left join (select *, true as has_layers from excess) using (line, model, measure, origin)
    left join unjudged using (line, model, measure, origin)
)
select * replace (
    ceded_paid + ceded_reserve as ceded_ultimate,
    paid - ceded_paid as net_paid,
    reserve - ceded_reserve as net_reserve,
    ultimate - ceded_paid - ceded_reserve as net_ultimate
)
from ceded
order by line, model, measure, origin;

-- A row per fit.
create macro is_valued(name) as
    regexp_matches(name, '^(ceded_|net_|discounted_|expense|reserve_without)');

create table totals as
with net_ranges_of_all as (
    from net_ranges
    union all by name
    select line, model, measure, columns('^(se|q[0-9]+)$') as 'net_\1'
    from fit_totals anti join net_ranges using (line, model, measure)
    where reserve is not null
)
select *
from (select columns(lambda name: not is_valued(name)) from fit_totals)
join (
    select line, model, measure, sum(columns(lambda name: is_valued(name)) order by origin)
    from reserves
    group by all
) using (line, model, measure)
left join net_ranges_of_all using (line, model, measure)
order by line, model, measure;
