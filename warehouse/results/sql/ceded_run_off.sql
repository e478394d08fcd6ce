-- Adds the ceded and the net run-off to the tables of run_off.sql. The two add up to the gross one.

create temp table ceded_run_off as
with ceded as (
    -- An origin that one of the runs lacks has nothing there. Figures that no run made are gross, and
    -- so leave the opening reserve unknown, unless the line cedes nothing.
    select
        line, origin,
        case
            when run_off.prior_run_id is null
                then if(bool_and(coalesce(closing.ceded_ultimate = 0, closing.line is null)) over whole_line, 0, null)
            when opening.line is null then 0
            else opening.ceded_reserve
        end as ceded_opening_reserve,
        if(closing.line is null and run_off.paid = 0, 0,
            if(closing.line is null, 0, closing.ceded_paid) - coalesce(opening.ceded_paid, 0 * ceded_opening_reserve))
            as ceded_paid_since,
        if(closing.line is null, 0, closing.ceded_reserve) as ceded_closing_reserve
    from run_off
    left join prior_reserves as opening using (line, origin)
    left join (from reserves where selected) as closing using (line, origin)
    window whole_line as (partition by line)
)
select
    line, origin,
    ceded_opening_reserve, ceded_paid_since as ceded_paid, ceded_closing_reserve,
    ceded_opening_reserve - ceded_paid - ceded_closing_reserve as ceded_result,
    opening_reserve - ceded_opening_reserve as net_opening_reserve,
    paid - ceded_paid as net_paid,
    closing_reserve - ceded_closing_reserve as net_closing_reserve,
    result - ceded_result as net_result
from run_off join ceded using (line, origin);

create or replace table run_off as
from run_off join ceded_run_off using (line, origin) order by line, origin;

-- A sum is unknown if one of its terms is.
create or replace table run_off_totals as
from run_off_totals
join (
    select line, if(count(columns('^(ceded|net)_')) = count(*), sum(columns('^(ceded|net)_') order by origin), null)
    from ceded_run_off
    group by line
) using (line)
order by line;
