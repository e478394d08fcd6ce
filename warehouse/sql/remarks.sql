-- A row per failed check of the run $1, and per warning on a selected result.
select line, severity, message from checks where run_id = $1 and not passed
union all
select line, 'warning', model || ': ' || text
from diagnostics
where run_id = $1 and selected and name = 'warning'
order by line, message
