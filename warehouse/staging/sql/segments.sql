-- The claim-level tables again, in the schema `segments`: a row for each part of a claim, with its
-- segment in `line`. Needs `claim_dimensions`, `splits` and the macros of parts.sql.

create table claims as
with parts as (
    select
        * exclude (places) replace (
            paid_part(claims, amount, layer, large) as paid,
            case_part(claims, amount, layer, large) as case_estimate,
            actuarial_part(claims, amount, layer, large) as actuarial_estimate,
            status_of(claims) as status
        ),
        list_select(dimension_values || [amount_name, layer], places) as segment_values
    from main.claims join claim_dimensions using (claim) join splits using (line)
)
select
    * replace (
        row_number() over (order by whole_claim, amount, layer) as claim,
        array_to_string([line] || segment_values, '/') as line
    ),
    line as whole_line
from parts;

create view history as
select
    claims.claim, address, period, differs,
    status_of(history) as status,
    paid_part(history, amount, layer, large) as paid,
    case_part(history, amount, layer, large) as case_estimate,
    actuarial_part(history, amount, layer, large) as actuarial_estimate,
    {
        'address': previous.address,
        'since': previous.since,
        'status': status_of(previous),
        'paid': paid_part(previous, amount, layer, large),
        'case_estimate': case_part(previous, amount, layer, large),
        'actuarial_estimate': actuarial_part(previous, amount, layer, large)
    } as previous
from main.history join segments.claims on whole_claim = history.claim;

-- A row per segment, and per line of claims that is not split.
create table members as
select
    line, whole_line, segment_values, amount, min(accident_period) as oldest_period,
    sum(paid + coalesce(case_estimate, 0)) as incurred
from segments.claims
group by all;

-- A segment has its line's extracts, from its own oldest accident on.
create table periods as
select periods.* replace (members.line as line)
from main.periods join members on whole_line = periods.line
where period >= oldest_period;

create table abilities as
select abilities.* replace (members.line as line)
from main.abilities join members on whole_line = abilities.line;
