-- The steps of all extracts at once. Most snapshots only repeat a settled claim, and one group-by
-- takes those out much faster than sorting would. Needs codes.sql.

create temp view coded as
select * exclude (load, valuation_date, stated_date) from with_codes('snapshots');

-- A row per claim and position that it has held, with a bit for each extract that states it.
-- A column that no row states would slow the grouping as much as any other.
create temp table stated_spells as
select
    id_scope, claim_id, line, accident_date, reporting_date, status, case_estimate,
    columns(lambda name: name = 'paid' or list_contains(getvariable('optional_columns'), name)),
    min(address) as address, max(address) as last_address, count(*) as records, bit_or(columns('^bit_'))
from coded
group by all;

create temp table no_spells as select actuarial_estimate, amounts from coded limit 0;
create temp view spells as from stated_spells union all by name (from no_spells where false);

-- A row per claim. It is regular if it has one row in each extract from its first to its last, and
-- never returns to an earlier position. Each of its spells then starts where another ends.
create temp table identities as
select
    id_scope, claim_id, min(address) as claim, max(address) as last_change, max(last_address) as last_address,
    bool_and(records = last.number - first.number + 1)
        and sum(records) = max(last.number) - min(first.number) + 1
        and sum(records) = list_sum(list_value(unpack(bit_count(bit_or(columns('^bit_')))))) as is_regular
from spells
join (select period, number from extract_dates) as first on first.period = period_at(address)
join (select period, number from extract_dates) as last on last.period = period_at(last_address)
group by all;

-- The other claims are taken row by row.
create temp table irregular_steps as
with paired as (
    select
        claim, id_scope, claim_id, last_address, address, period_at(address)::int as period,
        line, accident_date, reporting_date, status, paid, case_estimate, actuarial_estimate, amounts,
        lag(position_of(coded, address, null)) over (partition by claim order by address) as previous
    from coded join (from identities where not is_regular) using (id_scope, claim_id)
),
kept as (
    select paired.*, differs_from(paired, previous) as differs
    from paired left join extract_dates on extract_dates.period = period_at(previous.address)
    where differs or paired.period is distinct from next_period
)
select * replace (struct_update(previous, since := max(period) filter (differs) over earlier) as previous)
from kept
window earlier as (partition by claim order by address rows between unbounded preceding and 1 preceding);

create temp view new_history as
select
    claim, spells.address, period_at(spells.address)::int as period,
    line, accident_date, reporting_date, status, paid, case_estimate, actuarial_estimate, amounts,
    previous, true as differs
from spells
join identities using (id_scope, claim_id)
left join (
    select id_scope, claim_id, next_period, position_of(spells, last_address, period_at(address)) as previous
    from spells join extract_dates on period = period_at(last_address)
    where next_period is not null
) as ended on ended.id_scope = spells.id_scope and ended.claim_id = spells.claim_id
    and next_period = period_at(spells.address)
where is_regular
union all
select * exclude (id_scope, claim_id, last_address) from irregular_steps;

create temp view last_snapshots as
select
    claim, id_scope, claim_id, last_address as address, period_at(last_address) as period,
    period_at(last_steps.address) as since,
    line, accident_date, reporting_date, status, paid, case_estimate, actuarial_estimate, amounts
from (
    from spells join (select claim, last_change as address from identities where is_regular) using (address)
    union all by name
    from irregular_steps where differs qualify address = max(address) over (partition by claim)
) as last_steps;

-- A spell is odd if its first snapshot is. If none is, the snapshots need not be read again.
set variable has_odd_rows = exists (
    from spells join extract_dates on period = period_at(address)
    where is_odd(spells, valuation_date)
) or exists (from coded where odd_incurred is not null);
create temp view new_snapshots as from snapshots where getvariable('has_odd_rows');

-- A row per claim and set of dimensions that it has had, with the last snapshot that states it.
create temp view new_stated_dimensions as
select * exclude (valuation_date, stated_date, address), max(address) as address
from dimension_snapshots
group by all;
