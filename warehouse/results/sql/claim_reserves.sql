-- The RBNS of one neuhaus fit of each line in `claim_fits`, shared out to the open claims.
-- Needs the claim-level tables of the cube, and this run's `reserves` and `diagnostics`.

-- Recoveries were fitted as positive amounts. They are shared out as such, and then turned back.
create temp view signs as
select line, if(line in (select name from segment_values where is_subtracted), -1, 1)::tinyint as sign
from claim_fits;

-- A row per line and origin: the amount to share.
create temp table fitted_origins as
select
    line, measure, origin, period as accident_period, doubtful, by_actuarial, sign, sign * rbns as rbns,
    case_estimate is not null as has_case,
    coalesce(closed_claims_rbns, 0) as closed_claims_rbns
from reserves
join claim_fits using (line, model, measure)
join signs using (line)
join calendar on label = origin
left join (
    select line, model, measure, item as origin, value as closed_claims_rbns
    from diagnostics where name = 'closed_claims_rbns'
) using (line, model, measure, origin);

-- A row per line and valuation delay, if the fit has a regression for single claims.
create temp table coefficients as
select
    line, item::int as coefficient_delay,
    coalesce(sum(value) filter (name = 'claim_constant'), 0) as constant,
    coalesce(sum(value) filter (name = 'claim_per_case_estimate'), 0) as per_case_estimate,
    coalesce(sum(value) filter (name = 'claim_per_case_estimate_if_unpaid'), per_case_estimate) as if_unpaid,
    coalesce(sum(value) filter (name = 'claim_per_paid'), 0) as per_paid,
    coalesce(sum(value) filter (name = 'claim_cap'), 'infinity') as cap
from diagnostics join claim_fits using (line, model, measure)
where name in (
    'claim_constant', 'claim_per_case_estimate', 'claim_per_case_estimate_if_unpaid', 'claim_per_paid', 'claim_cap'
)
group by all;

-- A claim has a row if the cube counts it as open, or if it has a case estimate all the same.
-- claim_run_off.sql uses this too.
create macro has_row(status, case_estimate) as
    not is_closed(status, case_estimate) or coalesce(case_estimate, 0) <> 0;

-- A row per claim. A cohort of grouped claims is no claim, and so has no row of its own.
create temp view fitted_claims as
select
    claim, claim_id, line, origin, if(sign < 0, -paid, paid) as paid,
    if(has_case, coalesce(if(sign < 0, -case_estimate, case_estimate), 0), null) as case_estimate,
    (as_of_period() - reporting_period)::int as valuation_delay,
    has_row(status, claims.case_estimate) and line not in (select line from cohorts) as is_listed,
    exclusions.claim_id is not null as is_excluded,
    if(by_actuarial, sign * coalesce(actuarial_estimate, claims.case_estimate, 0), null) as actuarial_estimate
from claims
join fitted_origins using (line, accident_period)
left join exclusions using (line, claim_id);

-- A row per open claim, with its first figure. That is null where the claims get equal shares.
create temp table first_figures as
select
    open_claims.* exclude (is_listed, actuarial_estimate),
    case
        when is_excluded then case_estimate::double
        when actuarial_estimate is not null then actuarial_estimate::double
        when constant is null or case_estimate < 0 then case_estimate::double
        when case_estimate is not null
            then greatest(0, constant + if(paid = 0, if_unpaid, per_case_estimate) * least(case_estimate::double, cap)
                + per_paid * greatest(-cap, least(paid::double, cap))) + greatest(0, case_estimate::double - cap)
    end as first_figure
from (from fitted_claims where is_listed) as open_claims
asof left join coefficients on coefficients.line = open_claims.line and valuation_delay >= coefficient_delay;

-- A row per line and origin. Excluded claims and negative figures stand as they are: scaling a sum
-- of both signs could multiply its terms without limit. The other open claims share what is left,
-- but are scaled by at most three times their line's factor: an old origin's tail is not its last claim's.
create temp table origin_shares as
with unlisted as (
    select
        line, origin, sum(paid) as paid, sum(case_estimate) as case_estimate,
        sum(actuarial_estimate) filter (not is_excluded) as actuarial_estimate
    from fitted_claims
    where not is_listed
    group by all
),
listed as (
    select
        line, origin,
        sum(first_figure order by claim) filter (is_excluded or first_figure < 0) as standing,
        sum(coalesce(first_figure, 1) order by claim)
            filter (not is_excluded and coalesce(first_figure, 1) >= 0) as weight
    from first_figures
    group by all
)
select
    line, measure, origin, doubtful,
    coalesce(unlisted.paid, 0) as closed_paid,
    if(has_case, coalesce(unlisted.case_estimate, 0), null) as closed_case_estimate,
    closed_claims_rbns + coalesce(actuarial_estimate::double, 0) as closed_figure,
    rbns - coalesce(standing, 0) - closed_figure as to_share,
    coalesce(weight > 0 and to_share >= 0, false) as is_scaled,
    sum(if(is_scaled, to_share, 0)) over whole_line / sum(if(is_scaled, weight, 0)) over whole_line as line_scale,
    if(is_scaled, least(to_share / weight, if(has_case, 3 * line_scale, null)), 1) as scale,
    closed_figure + to_share - if(is_scaled or has_case or by_actuarial, scale * coalesce(weight, 0), 0) as left_over,
    if(is_scaled and scale = to_share / weight, closed_figure, left_over) as closed_reserve
from fitted_origins left join unlisted using (line, origin) left join listed using (line, origin)
window whole_line as (partition by line order by origin rows between unbounded preceding and unbounded following);

create temp table fitted_reserves as
select
    line, measure, origin, claim_id, valuation_delay, is_excluded,
    paid::double as paid, case_estimate::double as case_estimate, first_figure,
    if(is_excluded or first_figure < 0, first_figure, scale * coalesce(first_figure, is_scaled::int)) as reserve,
    doubtful
from first_figures join origin_shares using (line, origin)
union all by name
select
    line, measure, origin, false as is_excluded,
    closed_paid::double as paid, closed_case_estimate::double as case_estimate,
    closed_figure as first_figure, closed_reserve as reserve, doubtful
from origin_shares;

create temp table claim_reserves as
select * exclude (sign, paid, case_estimate, first_figure, reserve),
    sign * columns(['paid', 'case_estimate', 'first_figure', 'reserve']) + 0
from fitted_reserves join signs using (line);
