"""The reported claims (RBNS) of Neuhaus's model.

In: a cube, the measure to fit, and the movements that are left out.
Out: a `prediction.ReportedClaims`, by the one of `methods` that the option `rbns` names.

Every method starts from `pattern_method`, which is the book's. The others go on by `estimators`
and `variance` (from incurred), `settlement` and `operational_time` (from payments), or `markov`.
"""
