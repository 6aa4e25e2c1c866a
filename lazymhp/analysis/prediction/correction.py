"""Learning log(1 + count) from a backtest."""

import numpy as np

_CENTRES = 200  # of the Gaussian bumps: more are more flexible, and slower
_PENALTIES = 10.0 ** np.arange(-2, 4.1, 0.5)  # the ridge penalties that are tried
_DATE_BINS = (4, 16, 64)  # the level may drift with the date at each of these resolutions
_FEW = 150  # with so many past sequences, the straight line has half of the blend's weight
_LEAST_NEIGHBOURS = 100  # past errors behind each interval: more are steadier, and less local
_LEVELS = 32  # sizes of the prediction at which intervals are found, and between which they are interpolated
_TAIL = 0.045  # a little under 5%, since the errors of few sequences leave the points unsure


class Correction:
    """A blend of three ridge regressions that predict log(1 + count), with intervals from their past errors.

    One is smooth in all features. One does without the model's forecast, which looks too good on sequences
    that the model was fitted to. One is a straight line in the first two counts, and matters where sequences
    are few.
    """

    def __init__(self, features: np.ndarray, counts: np.ndarray) -> None:
        """Fit to the `counts` that followed past sequences, whose `features` come from backtest.py."""
        self.logs, few = np.log1p(counts), _FEW / (_FEW + len(counts))
        parts = (
            (_Smooth, slice(None), (1 - few) / 2),
            (_Smooth, slice(1, None), (1 - few) / 2),
            (_Ridge, slice(1, 3), few),
        )
        self.fits = [
            (kind(features[:, columns], self.logs), columns, weight) for kind, columns, weight in parts
        ]
        self.errors = np.sum([weight * fit.errors for fit, _, weight in self.fits], axis=0)

    def apply(self, features: np.ndarray) -> np.ndarray:
        """Return sequences × 4: the mean and the 5%, 50% and 95% points, from like past errors."""
        parts = [weight * fit.predict(features[:, columns]) for fit, columns, weight in self.fits]
        predicted = np.sum(parts, axis=0)
        order = np.argsort(before := self.logs - self.errors, kind="stable")
        width = min(len(order), max(_LEAST_NEIGHBOURS, len(order) // 5))
        firsts = np.linspace(0, len(order) - width, _LEVELS).astype(int)
        errors = np.sort(self.errors[order][firsts[:, None] + np.arange(width)], axis=1)
        tail, levels = max(int(_TAIL * (width + 1)) - 1, 0), before[order][firsts + width // 2]
        low, high, lift = (
            np.interp(predicted, levels, column)
            for column in (errors[:, tail], errors[:, -1 - tail], np.log(np.exp(errors).mean(axis=1)))
        )
        mean, low, middle, high = np.expm1(np.clip(predicted + np.array([lift, low, 0 * low, high]), 0, 40))
        low, middle, high = np.ceil(low - 1e-9), middle.round(), np.floor(high + 1e-9)
        return np.column_stack([mean, np.minimum(low, middle), middle, np.maximum(high, middle)])


class _Ridge:
    """Ridge regression, with the penalty that minimises the leave-one-out `errors`, residual / (1 −
    leverage).
    """

    def __init__(self, features: np.ndarray, logs: np.ndarray) -> None:
        basis, best = self._basis(features), np.inf
        self.means, self.level = basis.mean(axis=0), logs.mean()
        values, vectors = np.linalg.eigh((basis - self.means).T @ (basis - self.means))
        turned = (basis - self.means) @ vectors
        pulls, squares = turned.T @ (logs - self.level), np.square(turned)
        for penalty in _PENALTIES:
            inverse = 1 / (np.maximum(values, 0) + penalty)
            left = np.maximum(1 - 1 / len(logs) - squares @ inverse, 1e-9)
            errors = (logs - self.level - turned @ (pulls * inverse)) / left
            if (loss := float(np.square(errors).mean())) < best:
                best, self.weights, self.errors = loss, vectors @ (pulls * inverse), errors

    def predict(self, features: np.ndarray) -> np.ndarray:
        parts = np.array_split(features, 1 + len(features) // 4096)
        deviations = [(self._basis(part) - self.means) @ self.weights for part in parts]
        return np.concatenate(deviations) + self.level

    def _basis(self, features: np.ndarray) -> np.ndarray:
        return features


class _Smooth(_Ridge):
    """A line, smooth departures from it, and a level that drifts with the date."""

    def __init__(self, features: np.ndarray, logs: np.ndarray) -> None:
        self.dates, self.low, self.high = np.sort(features[:, -1]), features.min(axis=0), features.max(axis=0)
        self.middle, self.spread = features[:, :-1].mean(axis=0), features[:, :-1].std(axis=0).clip(0.1)
        self.centres = self._scaled(features)[:: -(-len(logs) // _CENTRES)]
        super().__init__(features, logs)

    def _scaled(self, features: np.ndarray) -> np.ndarray:
        """Standardise the features. The date becomes its rank, spread over ±1.75 for a variance near 1."""
        ranks = sum(np.searchsorted(self.dates, features[:, -1], side) for side in ("left", "right"))
        standardised = (features[:, :-1] - self.middle) / self.spread
        return np.column_stack([standardised, 1.75 * (ranks / len(self.dates) - 1)])

    def _basis(self, features: np.ndarray) -> np.ndarray:
        """The features, Gaussian bumps around the centres, and hat functions of the date.

        The features are scaled up, so that the line is hardly penalised. The bumps do not extrapolate.
        """
        scaled, inside = self._scaled(features), self._scaled(features.clip(self.low, self.high))
        squares = np.square(inside).sum(axis=1)[:, None] - 2 * inside @ self.centres.T
        squares += np.square(self.centres).sum(axis=1)
        bumps = np.exp(-squares / inside.shape[1]) * 8 / np.sqrt(len(self.centres))
        dates = [
            np.maximum(1 - np.abs((inside[:, -1:] / 3.5 + 0.5) * bins - np.arange(bins + 1)), 0)
            for bins in _DATE_BINS
        ]
        return np.hstack([3 * scaled, bumps, *dates])
