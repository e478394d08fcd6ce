-- A row per whole claim and extract in which it changed, with the row that says so.
select
    claims.line, claim_id, end_of(period) as period_end, history.status::text as status,
    history.line::text as stated_line, history.accident_date as stated_accident_date,
    file, row_at(address) + first_row as row_number
from history
join claims using (claim)
join files on files.load = load_at(address)
where differs and claims.line not in (select line from cohorts)
order by claims.line, claim_id, period
