-- A row per line or segment, origin, and set of values of all the dimensions. docs/segments.md has the rule.
-- Needs `claim_shares`, `amount_names`, the schema `segments` and this run's `reserves`.
with finest as (
    -- A row per claim, amount and layer, whether or not the line is split by those.
    select
        part.claim, part.line, origin, own_reserve, part.dimension_values,
        named.amount_name, layers.layer,
        paid_part(whole, named.amount, layers.layer, large) as paid,
        case_part(whole, named.amount, layers.layer, large) as case_estimate,
        greatest(0, least(whole.paid + coalesce(whole.case_estimate, 0), large::decimal(18, 4))) as size
    from segments.claims as part
    join claim_shares using (claim)
    join main.claims as whole on whole.claim = part.whole_claim
    join amount_names as named on part.amount is null or part.amount = named.amount
    join (values ('capped'), ('excess'), (null)) as layers(layer)
        on (layers.layer is null) = (large is null) and (part.layer is null or part.layer = layers.layer)
),
-- Each amount's and layer's share of a line's incurred to date. Offsetting amounts could inflate the
-- shares without limit: then only the positive ones count.
mix as (
    select
        line, amount_name, layer,
        case
            when 2 * abs(sum(incurred) over whole_line) > sum(abs(incurred)) over whole_line
                then incurred / sum(incurred) over whole_line
            when max(incurred) over whole_line > 0
                then greatest(incurred, 0) / sum(greatest(incurred, 0)) over whole_line
            else 1 / count(*) over whole_line
        end as mix_share
    from (
        select line, amount_name, layer, sum(paid + coalesce(case_estimate, 0)) as incurred
        from finest group by all
    )
    window whole_line as (partition by line)
),
mixed as (
    select
        finest.*, mix_share,
        sum(case_estimate) over of_claim as whole_case,
        if(2 * abs(whole_case) > sum(abs(case_estimate)) over of_claim, case_estimate / whole_case, mix_share)
            as own_share
    from finest join mix on mix.line = finest.line
        and mix.amount_name is not distinct from finest.amount_name and mix.layer is not distinct from finest.layer
    window of_claim as (partition by claim)
),
cells as (
    select
        line, origin, dimension_values, amount_name, layer, mix_share,
        sum(paid)::double as paid, sum(case_estimate)::double as case_estimate,
        coalesce(sum(own_reserve * own_share order by claim) filter (own_reserve <> 0), 0) as own_reserve,
        sum(size)::double as size, count(*) as claims
    from mixed
    group by all
),
weighted as (
    select
        *,
        mix_share * if(sum(size) over of_part > 0, size / sum(size) over of_part, claims / sum(claims) over of_part)
            as weight
    from cells
    window of_part as (
        partition by line, origin, amount_name, layer order by dimension_values
        rows between unbounded preceding and unbounded following
    )
),
origins_with_claims as (
    select line, origin, origin_end, sum(own_reserve order by dimension_values, amount_name, layer) as own_total
    from cells join (select line, origin, origin_end from reserves where selected) using (line, origin)
    group by all
),
-- An origin without claims takes the weights of the last one before it that has some.
rests as (
    select
        reserves.line, reserves.origin, model_origin.origin as weights_origin,
        reserves.origin = weights_origin as has_claims,
        reserve - if(has_claims, own_total, 0) as rest
    from (from reserves where selected) as reserves
    asof join origins_with_claims as model_origin
        on model_origin.line = reserves.line and reserves.origin_end >= model_origin.origin_end
),
allocated as (
    select
        rests.line, rests.origin,
        to_json(map_from_entries(list_filter(
            list_zip(dimension_names() || ['amount', 'layer'], dimension_values || [amount_name, layer]),
            lambda entry: entry[2] is not null
        )))::varchar as dimensions,
        has_claims::int * columns(['paid', 'case_estimate', 'own_reserve']) + 0,
        rest * weight + 0 as shared_reserve
    from rests join weighted on weighted.line = rests.line and weighted.origin = weights_origin
    where has_claims or rest <> 0
)
select *, own_reserve + shared_reserve as reserve from allocated order by line, origin, dimensions
