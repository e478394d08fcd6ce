-- A row per selected result and origin: the estimate then, beside what has been paid since.
with latest as (
    select line, origin, reserves.as_of as latest_as_of, paid as paid_now, ultimate as ultimate_now
    from reserves join current_runs using (run_id, line)
    where selected
    qualify reserves.as_of = max(reserves.as_of) over (partition by line)
)
select
    line, origin, reserves.as_of, run_id, model, replayed,
    (run_id, line) in (select (run_id, line) from booked_runs) as booked,
    paid, reserve, ultimate, se,
    paid_now - paid as paid_since, ultimate_now, latest_as_of, origin_end
from reserves
join (select run_id, replayed from runs) using (run_id)
left join latest using (line, origin)
where selected
order by line, origin, reserves.as_of, run_id
