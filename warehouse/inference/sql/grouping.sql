-- One row: how the column in the view `cells` sorts the claims, with its $1 most frequent values.
with claims as (
    select line, count(*) as row_count, max(value) as value, min(value) <> max(value) as changes
    from cells group by line, claim
),
segments as (select line, value, count(*) as claims from claims where value is not null group by all),
counts as (select value, sum(claims)::bigint as claims from segments group by all order by claims desc, value limit $1)
select
    (select list(counts order by claims desc, value) from counts) as counts,
    count(*) as claims,
    count(*) filter (value is null) as unstated_claims,
    count(*) filter (changes) as changing_claims,
    count(*) filter (row_count > 1) as claims_with_several_rows,
    (select coalesce(min(claims), 0) from segments) as smallest_segment,
    (select count(*) > count(distinct line) from segments) as divides_a_line,
    count(distinct value) > count(distinct regexp_replace(lower(strip_accents(value)), '[\s._-]', '', 'g'))
        as has_similar_values
from claims
