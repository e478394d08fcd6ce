"""Meyers' csr as printed, written as one would in a plain PyMC script."""

import sys

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

frame = pd.read_csv(sys.argv[1])
w, d = (frame["origin"] - frame["origin"].min()).to_numpy(), (frame["age"] // 12 - 1).to_numpy()
premium = frame.groupby("origin")["premium"].first().to_numpy(float)
with pm.Model():
    logelr = pm.Uniform("logelr", -1, 0.5)
    alpha = pm.Normal("alpha", np.log(premium) + logelr, np.sqrt(10))
    beta = pt.concatenate([pm.Uniform("beta", -5, 5, shape=9), [0.0]])
    gamma = pm.Normal("gamma", 0, 0.05)
    sigma = pt.sqrt(pt.cumsum(pm.Uniform("a", 0, 1, shape=10)[::-1])[::-1])
    mu = alpha[w] + beta[d] * (1 - gamma) ** w
    pm.Normal("log_paid", mu, sigma[d], observed=np.log(frame["paid"].to_numpy(float)))
    pm.sample(chains=4, random_seed=1, progressbar=False, nuts_sampler=sys.argv[2])
