-- A row per failed check of the run $1, per warning on a selected result, and per option that
-- has no effect in another model.
with warnings as (
    select line, model, measure, selected, item, text
    from diagnostics
    where run_id = $1 and name = 'warning'
),
unused_options as (
    select line, model || ':' || measure || ': ' || text as text
    from warnings
    where not selected and item = 'unused_option'
)
select line, severity, message, suite, check_name, offenders, population
from checks where run_id = $1 and not passed
union all
select line, 'warning', model || ': ' || text, null, item, 1, 1 from warnings where selected
union all
-- A booked result already repeats the warnings of its members.
select line, 'warning', text, null, 'unused_option', 1, 1
from unused_options anti join warnings using (line, text)
order by line, message
