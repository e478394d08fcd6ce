"""Neuhaus's (2014) three-dimensional model.

In: a cube of claims by accident period, reporting delay and valuation delay.
Out: a forecast in which RBNS and IBNR stand apart, each with its standard error.

Start at `model`, which calls the rest in this order:

1. `rbns`: the reported claims. It takes its patterns from `development` and its claim sizes from
   `severity`. On incurred, `claim_level` then adds `claim_regression`, which projects single
   claims.
2. `counts` and `frequency`: the number of unreported claims; `ibnr_moments`: their cost's moments.
3. `estimation_error`: the errors that the book's formulas leave out.

A cohort is the claims of one accident period and reporting delay. Its age is its valuation delay:
the periods since it was reported. Step t leads from age t to age t + 1, and a movement is one
cohort's change over one step. A position is a cumulative amount. Numbers such as 6.44 are the
book's formulas, unless they are called sections. These are its symbols:

    N        claims in a cohort             p       exposure
    xi       mean size of a claim           theta   claim frequency
    sigma^2  variance of a claim's size     tau     prior mean of theta
    omega    pattern of reported cost       pi      pattern of reporting
    v        pattern of payments            z, Z    credibility weight, and its matrix
    eta      variance of the revisions      Q       mean squared error of theta
"""
