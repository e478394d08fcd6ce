-- A row per line, check and dimension that has findings, with the first of them.
with stated as (
    select line, claim_id, load_at(last_address) as load, row_at(last_address) as row_index,
        unnest(dimension_names()) as dimension,
        unnest(dimension_values) as value, unnest(has_changed) as has_changed
    from claims join claim_dimensions using (claim)
    where line not in (select line from cohorts)
),
findings as (
    select *, 'changed_dimension' as check_name from stated where has_changed
    union all
    select *, 'unknown_dimension' from stated where value = 'unknown'
),
spellings as (
    select line, dimension, list(distinct value order by value) as alike
    from (select distinct line, dimension, value from stated)
    group by line, dimension, regexp_replace(lower(strip_accents(value)), '[\s._-]', '', 'g')
    having len(alike) > 1
)
select line, check_name, dimension, count(*) as offenders,
    arg_min(place(file, row_index + first_row) || ', claim ' || claim_id, (load, row_index)) as example
from findings join files using (load)
group by all
union all
select line, 'similar_values', dimension, count(*), min('"' || array_to_string(alike, '" and "') || '"')
from spellings
group by all
order by all
