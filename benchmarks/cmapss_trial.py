"""The point-estimate baseline that `SensorPaths` is measured against, written apart from the package.

Sensors are standardised by regime and whitened, and four directions are kept. Each training engine gets its
least-squares path with exponent 1.25, and the fleet one plain Gaussian for each of a given number of fault modes.
"""

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans


def curve(share, log_k):
    return np.expm1(np.exp(log_k) * share**1.25) / np.expm1(np.exp(log_k))


class Trial:
    def __init__(self, train, modes, directions=4):
        frame = train.frame
        by_regime = frame[list(train.signals)].groupby(frame["setting_1"].round())
        self.sd = by_regime.std().loc[:, (by_regime.nunique() > 5).all()]
        self.centre = by_regime.mean()[self.sd.columns]
        scaled = self.standardised(frame)
        noise = np.linalg.inv(np.linalg.cholesky(scaled.groupby(frame["unit"]).diff().cov() / 2))
        self.project = noise.T @ np.linalg.eigh(noise @ scaled.cov().to_numpy() @ noise.T)[1][:, ::-1][:, :directions]
        theta = np.array([self.own(time, z) for _, time, z in self.engines(train)])
        shift = theta[:, 2 + directions :]
        labels = KMeans(modes, n_init=10, random_state=0).fit_predict(
            shift / np.linalg.norm(shift, axis=1, keepdims=True)
        )
        self.modes = [
            (np.mean(labels == m), theta[labels == m].mean(axis=0), np.cov(theta[labels == m].T)) for m in range(modes)
        ]

    def standardised(self, frame):
        regime = frame["setting_1"].round()
        return (frame[self.sd.columns] - self.centre.loc[regime].to_numpy()) / self.sd.loc[regime].to_numpy()

    def engines(self, readings):
        z = self.standardised(readings.frame).to_numpy() @ self.project
        for unit, rows in readings.frame.groupby("unit", sort=False).indices.items():
            yield unit, readings.frame["time"].to_numpy()[rows], z[rows]

    @staticmethod
    def own(time, z):
        grid = np.linspace(0, 2.5, 126)
        fits = [np.linalg.lstsq(np.vander(curve(time / time[-1], log_k), 2, increasing=True), z) for log_k in grid]
        best = np.argmin([fit[1].sum() for fit in fits])
        return [np.log(time[-1]), grid[best], *fits[best][0].ravel()]

    def forecast(self, readings, cap):
        """Each engine's posterior mean remaining life, capped."""
        left, found = np.cumsum(np.geomspace(1, 15, 80)), {}
        for unit, time, z in self.engines(readings):
            logs = []
            for share, mean, covariance in self.modes:
                log_k = mean[1] + np.sqrt(covariance[1, 1]) * np.linspace(-3.5, 3.5, 19)
                cells = np.column_stack([np.repeat(np.log(time[-1] + left), 19), np.tile(log_k, len(left))])
                g, eye = curve(time / np.exp(cells[:, :1]), cells[:, 1:]), np.eye(z.shape[1])
                gram = np.array([[np.full(len(g), len(time)), g.sum(axis=1)], [g.sum(axis=1), (g**2).sum(axis=1)]])
                inverse, deviation = np.linalg.inv(covariance), cells - mean[:2]
                precision = inverse[2:, 2:] + np.kron(gram.transpose(2, 0, 1), eye)
                prior_pull = mean[2:] @ inverse[2:, 2:] - deviation @ inverse[:2, 2:]
                pull = prior_pull + np.hstack([np.tile(z.sum(axis=0), (len(g), 1)), g @ z])
                at_zero = np.hstack([deviation, np.tile(-mean[2:], (len(g), 1))])
                value = (pull * np.linalg.solve(precision, pull[..., None])[..., 0]).sum(axis=1) - (
                    at_zero @ inverse * at_zero
                ).sum(axis=1)
                value -= np.linalg.slogdet(precision)[1] + np.linalg.slogdet(covariance)[1]
                logs.append(0.5 * value.reshape(len(left), 19) + np.log(share * (log_k[1] - log_k[0])))
            mass = np.exp(logs - np.max(logs)).sum(axis=(0, 2)) * np.gradient(left) / (time[-1] + left)
            found[unit] = np.average(np.minimum(left, cap), weights=mass)
        return pd.Series(found)
