"""Names for the arrays that models exchange, and the arithmetic that several need."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

type Array = NDArray[np.float64]
type Vector = Array
type Matrix = Array
type Integers = NDArray[np.int64]
type Mask = NDArray[np.bool_]


def ratio(numerator: ArrayLike, denominator: ArrayLike, otherwise: float = 0.0) -> Array:
    """Divide cell by cell, giving `otherwise` where the denominator is zero."""
    top, bottom = np.asarray(numerator, float), np.asarray(denominator, float)
    result = np.empty(np.broadcast(top, bottom).shape)
    result.fill(otherwise)
    np.divide(top, bottom, out=result, where=bottom != 0)
    return result


def added(first: Array, second: Array) -> Array:
    """The sum of two arrays whose last axes may differ in length."""
    width = max(first.shape[-1], second.shape[-1])
    return widen(first, width) + widen(second, width)


def widen(array: Array, width: int) -> Array:
    """Add zeros at the end of the last axis until it is at least `width` long."""
    zeros = np.zeros((*array.shape[:-1], max(width - array.shape[-1], 0)), array.dtype)
    return np.concatenate([array, zeros], axis=-1)


def standard_errors(covariance: Matrix) -> Vector:
    """The roots of a covariance matrix's diagonal, which rounding may have left just below zero."""
    return np.sqrt(np.maximum(np.diag(covariance), 0.0))


def sample_covariance(draws: Matrix) -> Matrix:
    """The covariance matrix of the columns of `draws`. It is a matrix also for one column."""
    return np.atleast_2d(np.cov(draws, rowvar=False))


def matrix_root(covariance: Matrix) -> Matrix:
    """The symmetric matrix that gives rows of standard normal draws this covariance."""
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T)
