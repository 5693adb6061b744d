"""What a fusion centre would compute, in plain numpy. Nothing here comes from the product."""

import csv

import numpy as np


def posterior(log_likelihoods, prior=None):
    """None if the evidence rules out every hypothesis."""
    rows = np.array(list(log_likelihoods), dtype=np.longdouble)
    peaks = rows.max(axis=1, keepdims=True)
    total = (rows - np.where(np.isfinite(peaks), peaks, 0)).sum(axis=0)
    if prior is not None:
        with np.errstate(divide="ignore"):
            total = total + np.log(np.asarray(prior, dtype=np.longdouble))
    if total.max() == -np.inf:
        return None
    weights = np.exp(total - total.max())
    return weights / weights.sum()


def distance(first, second):
    """Total variation."""
    return float(np.abs(np.asarray(first, np.longdouble) - second).sum() / 2)


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def axis(start, stop, step):
    return start + step * np.arange(round((stop - start) / step) + 1)


def sensor_log_likelihoods(model, sensors, readings, x, y, z, dof=None):
    """{epoch: {node: log-likelihood over the grid}} from two clean CSV files."""
    xs, ys = (values.ravel() for values in np.meshgrid(axis(*x), axis(*y)))
    table = {row.pop("node"): {k: float(v) for k, v in row.items()} for row in rows_of(sensors)}
    epochs = {}
    for row in rows_of(readings):
        sensor, value = table[row["node"]], float(row["value"])
        heard = epochs.setdefault(int(row["epoch"]), {})
        if not np.isfinite(value):
            continue
        dx, dy = xs - sensor["x"], ys - sensor["y"]
        d = np.sqrt(dx**2 + dy**2 + (z - sensor["z"]) ** 2)
        if model == "rss":
            residual = value - sensor["p0"] + 10 * sensor["exponent"] * np.log10(np.maximum(d, 1))
        elif model == "range":
            residual = value - d - sensor["bias"]
        else:
            residual = np.degrees(np.angle(np.exp(1j * (np.radians(value) - np.arctan2(dy, dx)))))
        squared = (residual / sensor["sigma"]) ** 2
        heard[row["node"]] = -(dof + 1) / 2 * np.log(1 + squared / dof) if dof else -squared / 2
    return epochs


def random_walk(belief, x, y, sigma):
    """One step, cut at the grid's edge, with the weights that leave each cell rescaled to 1."""

    def kernel(points):
        weights = np.exp(-0.5 * ((points[:, None] - points[None, :]) / sigma) ** 2)
        return weights / weights.sum(axis=1, keepdims=True)

    along_x, along_y = kernel(axis(*x)), kernel(axis(*y))
    picture = np.asarray(belief, np.float64).reshape(len(along_y), len(along_x))
    return (along_y.T @ picture @ along_x).ravel()


def log_filter(epochs, x, y, sigma):
    """Each epoch's posterior from its log-likelihoods, with a dense random walk in logs."""

    def total(logs, axis):
        return np.logaddexp.reduce(logs, axis=axis)

    def kernel(points):
        apart = points[:, None] - points
        logs = -0.5 * (apart / sigma) ** 2 if sigma else np.where(apart, -np.inf, 0.0)
        return logs - total(logs, 1)[:, None]

    along_x, along_y = kernel(axis(*x)), kernel(axis(*y))
    logs = np.zeros((len(along_y), len(along_x)))
    for rows in epochs:
        logs = logs + sum(rows, np.zeros(logs.size)).reshape(logs.shape)
        logs -= total(logs.ravel(), 0)
        yield np.exp(logs).ravel()
        logs = total(total(logs[:, :, None] + along_x, 1)[:, None, :] + along_y[:, :, None], 0)


def heard_by_epoch(packets, sensors, x, y, z, dof=None):
    """Log-likelihoods for each second, from clean CSV files of signal strengths with times."""
    xs, ys = (values.ravel() for values in np.meshgrid(axis(*x), axis(*y)))
    table = {row.pop("node"): {k: float(v) for k, v in row.items()} for row in rows_of(sensors)}
    seconds = {}
    for row in rows_of(packets):
        heard = seconds.setdefault(int(row["time"].partition(".")[0]), {})
        heard.setdefault(row["node"], []).append(float(row["value"]))

    def logs(own, values):
        d = np.sqrt((xs - own["x"]) ** 2 + (ys - own["y"]) ** 2 + (z - own["z"]) ** 2)
        u = (np.mean(values) - own["p0"] + 10 * own["exponent"] * np.log10(np.maximum(d, 1))) / own[
            "sigma"
        ]
        return -(u**2) / 2 if dof is None else -(dof + 1) / 2 * np.log(1 + u**2 / dof)

    every = range(min(seconds), max(seconds) + 1)
    return {
        e: [logs(table[name], values) for name, values in seconds.get(e, {}).items()] for e in every
    }
