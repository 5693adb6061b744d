"""Smoothing in plain numpy and by filterpy. Nothing here comes from the product."""

import numpy as np
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import KalmanFilter
from scipy.special import logsumexp


def log_of(chances):
    with np.errstate(divide="ignore"):
        return np.log(chances)


def stay_logs(stay, count):
    return log_of(np.where(np.eye(count), stay, (1 - stay) / (count - 1)))


def walk_logs(xs, ys, sigma):
    """The log of the chance of each move between two cells, where x runs fastest."""
    x, y = (each.ravel() for each in np.meshgrid(xs, ys))
    squares = (x[:, None] - x) ** 2 + (y[:, None] - y) ** 2
    logs = -squares / (2 * sigma**2) if sigma else log_of(squares == 0)
    return logs - logsumexp(logs, axis=1, keepdims=True)


def forward_backward(log_likelihoods, moves, still=()):
    """The smoothed posteriors from a flat prior. No motion leads into the epochs in `still`."""
    epochs, count = log_likelihoods.shape
    into = [log_of(np.eye(count)) if epoch in still else moves for epoch in range(epochs)]
    past, future = log_likelihoods.copy(), np.zeros((epochs, count))
    for epoch in range(1, epochs):
        past[epoch] += np.logaddexp.reduce(past[epoch - 1][:, None] + into[epoch], axis=0)
    for epoch in range(epochs - 1, 0, -1):
        ahead = future[epoch] + log_likelihoods[epoch]
        future[epoch - 1] = np.logaddexp.reduce(into[epoch] + ahead, axis=1)
    return np.exp(past + future - logsumexp(past + future, axis=1, keepdims=True))


def kalman_smoother(places, variance, first_sigma, motion, period):
    """The means and covariances from readings of x and y, which may be None, about the origin."""
    ((key, setting),) = motion.items()
    size = 2 if key == "sigma" else 4
    kalman = KalmanFilter(size, 2)
    kalman.x, kalman.P = np.zeros(size), np.diag([first_sigma**2] * 2 + [1.0] * (size - 2))
    kalman.H, kalman.R = np.eye(2, size), variance * np.eye(2)
    if key == "sigma":
        kalman.Q = setting**2 * np.eye(2)
    else:
        kalman.F = np.eye(4) + period * np.eye(4, k=2)
        kalman.Q = np.kron(Q_continuous_white_noise(2, period, setting**2), np.eye(2))
    means, covariances, *_ = kalman.batch_filter(places, update_first=True)
    return kalman.rts_smoother(means, covariances)[:2]
