-- The rows that a close uses. Needs the view `claim_rows` and the constants defined in build_cube.py.

-- A row per valuation date. Sixty of them in a row share a block, in which each has a bit.
create table extract_dates as
select
    valuation_date,
    period_of(valuation_date) as period,
    (row_number() over (order by valuation_date) // 60)::tinyint as block,
    1::bigint << (row_number() over (order by valuation_date) % 60) as bit
from (select distinct valuation_date from extracts);

create macro is_unbroken(bits) as (bits + (bits & -bits)) & bits = 0;

-- A snapshot's period, load and row as one number that sorts by them: 15, 16 and 32 bits.
create macro address(period, load, row_index) as (period << 48) | (load::bigint << 32) | row_index;
create macro period_at(address) as address >> 48;
create macro load_at(address) as ((address >> 32) & 65535)::int;
create macro row_at(address) as address & 4294967295;

-- A row per claim and period end, as extracted, up to the valuation date.
create view snapshots as
select
    load,
    row_index,
    address(period, load, row_index) as address,
    block,
    bit,
    id_scope_of(line) as id_scope,
    claim_id,
    line,
    valuation_date,
    accident_date,
    reporting_date,
    status,
    paid,
    coalesce(case_estimate, (incurred - paid)::decimal(18, 4)) as case_estimate,
    incurred as stated_incurred,
    actuarial_estimate::decimal(18, 4) as actuarial_estimate,
    amounts
from claim_rows
join extract_dates using (valuation_date);

-- Enums are much faster than text to group, sort and store.
create type line_code as enum (select distinct line from extracts order by line);
create type status_code as enum ('open', 'closed', 'reopened');

-- What each snapshot says of its claim.
create view stated_positions as
select
    id_scope, claim_id, try_cast(line as line_code) as line, accident_date, reporting_date,
    try_cast(status as status_code) as status, paid,
    case_estimate, actuarial_estimate, amounts, block, bit, address
from snapshots;

-- A row per claim and position that it has held. Most snapshots only repeat a settled claim, so these
-- are a small part of them, and grouping finds them much faster than sorting would.
create temp table alike as
select
    * exclude (bit, address),
    min(address) as first_address, max(address) as last_address,
    count(*) as records, bit_or(bit) as bits
from stated_positions
group by all;

-- A row per claim. Its key `claim` is the address of its first snapshot. It is irregular if it has two
-- rows at a date, or held a position in extracts that are not consecutive.
create table identities as
select
    id_scope, claim_id, min(first_address) as claim, max(last_address) as final_address,
    bool_and(is_regular) as is_regular
from (
    select
        id_scope, claim_id, min(first_address) as first_address, max(last_address) as last_address,
        sum(records) = bit_count(bit_or(bits)) and bool_and(is_unbroken(bits)) as is_regular
    from alike
    group by id_scope, claim_id, block
)
group by all;

-- A row per spell, in which a claim's position stays the same, with the end of the spell before.
-- Each snapshot of an irregular claim is a spell of its own.
create table history as
with spells as (
    select * exclude (block, records, bits)
    from alike join identities using (id_scope, claim_id)
    where is_regular
    union all by name
    select * exclude (block, bit, address), address as first_address, address as last_address
    from stated_positions join identities using (id_scope, claim_id)
    where not is_regular
),
stated as (
    select
        claim, first_address, last_address, last_address = final_address as is_last,
        line, accident_date, reporting_date, status, paid, case_estimate, actuarial_estimate, amounts
    from spells
),
stepped as (
    select
        *,
        -- Stepping through sorted rows is much faster than a window for each claim.
        if(first_address = claim, null, lag({
            'address': last_address, 'line': line,
            'accident_date': accident_date, 'reporting_date': reporting_date, 'status': status,
            'paid': paid, 'case_estimate': case_estimate, 'actuarial_estimate': actuarial_estimate,
            'amounts': amounts
        }) over ()) as previous
    from (from stated order by claim, first_address)
)
select
    *,
    period_at(first_address) as period,
    line is distinct from previous.line
        or accident_date is distinct from previous.accident_date
        or reporting_date is distinct from previous.reporting_date
        or status is distinct from previous.status
        or paid is distinct from previous.paid
        or case_estimate is distinct from previous.case_estimate
        or actuarial_estimate is distinct from previous.actuarial_estimate
        or amounts is distinct from previous.amounts as differs
from stepped;

drop table alike;
