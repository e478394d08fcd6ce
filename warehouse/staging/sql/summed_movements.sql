-- `movements`, with most claims added up already. The extracts' `stated_sums` serve for every claim
-- that has kept its line and dates. The others, and the excluded ones, are taken out and added singly.

create temp table single_claims as
select claim from odd_steps where restates
union
select claim from claims semi join exclusions using (line, claim_id);

create temp table single_history as from history semi join single_claims using (claim);

create table summed_movements as
with sums as (
    from stated_sums
    union all by name
    select
        stated_line, stated_accident, stated_report, first_period, period,
        -columns(* exclude (stated_line, stated_accident, stated_report, first_period, period))
    from sums_as_stated('single_history')
)
select
    placements.line, null::text as claim_id, accident_period, reporting_period, next_known as valuation_period,
    sums.* exclude (stated_line, stated_accident, stated_report, first_period, period)
from sums
join placements on sums.stated_line = placements.stated_line and sums.first_period = placements.first_period
    and sums.stated_accident is not distinct from placements.stated_accident
    and sums.stated_report is not distinct from placements.stated_report
join periods on periods.line = placements.line and periods.period = sums.period
union all by name
select * exclude (claim) from movements semi join single_claims using (claim);

drop table single_history;
drop table single_claims;
