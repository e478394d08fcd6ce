-- The steps of one more extract, that of `next_date`, from each claim's `latest` snapshot before it.
-- Needs codes.sql.

-- A row per snapshot of the extract, and per claim that it lacks.
create temp table paired as
with next_extract as (from extract_at('snapshots', getvariable('next_date')))
select
    coalesce(latest.claim, stated.address) as claim, id_scope, claim_id,
    stated.address, stated.line, stated.accident_date, stated.reporting_date, stated.status, stated.paid,
    stated.case_estimate, stated.actuarial_estimate, stated.amounts, odd_incurred,
    position_of(latest, latest.address, since) as previous
from with_codes('next_extract') as stated
full join with_codes('latest') as latest using (id_scope, claim_id);

-- Unless this is so, only new claims can have several rows.
set variable repeats_known_claims = (select count(previous.address) from paired) > (select count(*) from latest);

-- The further rows of a claim that has several, each with the row before it.
create temp table repeats as
select * replace (
    min(claim) over rows_of_claim as claim,
    lag(position_of(paired, address, if(differs_from(paired, previous), period_at(address), previous.since)))
        over rows_of_claim as previous
)
from paired
semi join (
    select id_scope, claim_id from paired
    where previous.address is null or getvariable('repeats_known_claims')
    group by all having count(*) > 1
) using (id_scope, claim_id)
window rows_of_claim as (partition by id_scope, claim_id order by address)
qualify row_number() over rows_of_claim > 1;

delete from paired where address in (select address from repeats);

create temp view stated as from paired where address is not null union all from repeats;

create temp table next_steps as
select
    claim, address, period_at(address)::int as period,
    line, accident_date, reporting_date, status, paid, case_estimate, actuarial_estimate, amounts,
    previous, differs_from(stated, previous) as differs
from stated
where differs or period_at(previous.address) is distinct from
    (select period from extract_dates where next_period = period_of(getvariable('next_date')));

create temp view new_history as from next_steps;

create temp view new_snapshots as select *, getvariable('next_date') as valuation_date from stated;

create temp view last_snapshots as
select
    claim, id_scope, claim_id, coalesce(last_address, address) as address, period_at(paired.address) as period,
    coalesce(changed_in, previous.since) as since,
    line, accident_date, reporting_date, status, paid, case_estimate, actuarial_estimate, amounts
from paired
left join (select claim, max(address) as last_address from repeats group by claim) using (claim)
left join (select distinct claim, period as changed_in from next_steps where differs) using (claim)
where paired.address is not null
union all by name
select claim, id_scope, claim_id, period_at(previous.address) as period, unnest(previous)
from paired
where paired.address is null;

create temp view new_stated_dimensions as
select * exclude (address), max(address) as address
from (
    from stated_dimensions
    union all by name
    select * exclude (valuation_date, stated_date) from extract_at('dimension_snapshots', getvariable('next_date'))
)
group by all;
