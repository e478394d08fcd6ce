-- The rows that a close uses. Needs `claim_rows`, `extract_dates` and the constants of build_cube.py.

-- A snapshot's period, load and row as one number that sorts by them: 15, 16 and 32 bits.
-- A claim's key, `claim`, is the address of its first snapshot.
create macro address(period, load, row_index) as (period << 48) | (load::bigint << 32) | row_index;
create macro period_at(address) as address >> 48;
create macro load_at(address) as ((address >> 32) & 65535)::int;
create macro row_at(address) as address & 4294967295;
create macro renumbered(address, shifts) as address + shifts[load_at(address) + 1] * 4294967296;

-- A row per claim and period end, as extracted, up to the valuation date.
create view snapshots as
select
    load,
    address(period, load, row_index) as address,
    columns('^bit_\d+$'),
    id_scope_of(line) as id_scope,
    claim_id,
    line,
    valuation_date,
    stated_date,
    accident_date,
    reporting_date,
    status,
    paid,
    coalesce(case_estimate, (incurred - paid)::decimal(18, 4)) as case_estimate,
    actuarial_estimate::decimal(18, 4) as actuarial_estimate,
    amounts,
    if(abs(incurred - paid - claim_rows.case_estimate) > 1, incurred, null) as odd_incurred
from claim_rows
join extract_dates using (valuation_date);

-- The rows of `source` at one period end. The date in the files may be a few days earlier, and finds the rows.
create macro extract_at(source, day) as table
from query_table(source) where valuation_date = day and stated_date between day - 27 and day;

-- What the snapshot `stated` says of its claim, and in which period that last changed.
create macro position_of(stated, address, since) as {
    'address': address, 'since': since::int, 'line': stated.line,
    'accident_date': stated.accident_date, 'reporting_date': stated.reporting_date,
    'status': stated.status, 'paid': stated.paid, 'case_estimate': stated.case_estimate,
    'actuarial_estimate': stated.actuarial_estimate, 'amounts': stated.amounts
};

create macro differs_from(stated, previous) as
    stated.line is distinct from previous.line
    or stated.accident_date is distinct from previous.accident_date
    or stated.reporting_date is distinct from previous.reporting_date
    or stated.status is distinct from previous.status
    or stated.paid is distinct from previous.paid
    or stated.case_estimate is distinct from previous.case_estimate
    or stated.actuarial_estimate is distinct from previous.actuarial_estimate
    or stated.amounts is distinct from previous.amounts;

-- Whether a single snapshot is one for checks/sql/findings.sql to describe.
create macro is_odd(stated, valued) as
    stated.reporting_date < stated.accident_date
    or valued < stated.accident_date or valued < stated.reporting_date
    or (stated.status = 'closed' and gross_case(stated) <> 0)
    or gross_paid(stated) < 0 or gross_case(stated) < 0;

-- Without a status, a claim is open while it has a case estimate.
create macro is_closed(status, case_estimate) as coalesce(status = 'closed', case_estimate = 0, false);

-- A row per change of position in `steps`, with what it adds to each column of the cube.
create macro amounts_moved(steps) as table
with positions as (
    select
        *,
        paid::decimal(38, 4) as paid_now,
        coalesce(previous.paid, 0)::decimal(38, 4) as paid_before,
        (paid + coalesce(case_estimate, 0))::decimal(38, 4) as incurred,
        paid_before + coalesce(previous.case_estimate, 0) as incurred_before,
        is_closed(status, case_estimate) as closed,
        is_closed(previous.status, previous.case_estimate) as was_closed
    from query_table(steps)
    where differs
)
select
    * exclude (paid),
    1 as moves,
    (previous.address is null)::int as claims,
    paid - coalesce(previous.paid, 0) as paid,
    coalesce(case_estimate, 0) - coalesce(previous.case_estimate, 0) as case_change,
    (paid_now - paid_before) * (paid_now + paid_before) as paid_squares,
    (incurred - incurred_before) * (incurred + incurred_before) as incurred_squares,
    coalesce(actuarial_estimate, case_estimate, 0)
        - coalesce(previous.actuarial_estimate, previous.case_estimate, 0) as actuarial_change,
    claims - closed::int + was_closed::int as open_change,
    (closed and paid_now = 0)::int - (was_closed and paid_before = 0)::int as nil_change,
    (was_closed and not closed)::int as reopenings,
    if(was_closed, paid_now - paid_before, 0) as paid_after_closing
from positions;

-- Their sums by period, and by the line and periods that the rows themselves state.
create macro sums_as_stated(steps) as table
select
    line::text as stated_line, period_of(accident_date) as stated_accident,
    period_of(reporting_date) as stated_report, period_at(claim) as first_period, period,
    sum(columns([
        'moves', 'claims', 'paid', 'case_change', 'paid_squares', 'incurred_squares', 'actuarial_change',
        'open_change', 'nil_change', 'reopenings', 'paid_after_closing'
    ]))
from amounts_moved(steps)
group by all;
