"""Excess of loss at ultimate: what a layer will pay of a gross reserve, and the range of the rest.

In: single claims' positions, now and at earlier dates, a model's gross reserve, and the layers.
Out: draws of what each layer has yet to pay, and the standard error and quantiles of the net.
"""
