-- The tables that treaty_tables.py fills. Needs the views `claim_parts` and `excluded_parts`.

-- A row per segment, or line without a split, and origin of its line.
create table shares (line text, period text, quota_share double);

-- A row per segment, or line without a split, with its place among the parts of its class.
create table class_parts (line text, class int, place int, segment text, is_excess bool);

-- A row per layer, class and origin that it covers. The layers of a line are numbered from 0.
create table layers (
    line text, class int, accident_period int, origin text, kept double,
    layer int, treaty_year int, basis text, low double, high double, width double,
    aggregate_deductible double, aggregate_limit double
);

-- A row per whole claim of a line that has layers. A claim that one part excludes is excluded.
create view classed_claims as
with classes as (
    select whole_claim as claim, min(class) as class, count(excluded_parts.line) > 0 as is_excluded
    from main.claim_parts
    join main.class_parts on segment = claim_parts.line
    left join main.excluded_parts on excluded_parts.line = segment and excluded_parts.claim_id = claim_parts.claim_id
    where class_parts.line in (select line from main.layers)
    group by whole_claim
)
select
    claim, claim_id, line, class, is_excluded, accident_period, reporting_period, status, paid, case_estimate
from main.claims join classes using (claim);
