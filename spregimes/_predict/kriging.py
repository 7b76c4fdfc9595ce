"""The errors at new rows, given the residuals around them, under the fitted covariance.

A new row joins the map: ``v = q - a W q`` then holds for it too, where ``q`` are the
errors, or ``y`` under a lag. Its own ``v_0`` moves its neighbours' as well, so that
``v = d + c v_0``. With the covariance ``C`` of ``v``, its law is normal with::

    mean = -c' C^-1 d / c' C^-1 c        variance = 1 / c' C^-1 c

Without an autoregression that is simple kriging (Cressie 1993, chapter 3).
"""

from typing import NamedTuple

import numpy as np

from .._fitted.model_fit import ModelFit
from .._model.errors.covariance import LASTING, NOISE, PASSING, Covariance
from .._model.errors.model import Errors
from .._model.errors.structure import coordinates_of
from .._model.errors.working import NO_WEIGHT
from .neighbours import Neighbours
from .targets import Targets


class Kriged(NamedTuple):
    """A mean for each column that was kriged, and the variance around the first."""

    means: np.ndarray
    variances: np.ndarray


class ErrorLayer(NamedTuple):
    """Values ``v`` to krige from, and any autoregression ``a`` with ``q`` and ``Wq``.

    Each has a row for each of the model's, and ``degree`` is their mean count of links.
    """

    values: np.ndarray
    amplitudes: np.ndarray
    noise: np.ndarray
    parameter: float = 0.0
    lagging: np.ndarray | None = None
    lagged: np.ndarray | None = None
    degree: int = 0


def krige(
    covariance: Covariance,
    layer: ErrorLayer,
    rows: np.ndarray,
    remoteness: np.ndarray,
    target: tuple[np.ndarray, np.ndarray, np.ndarray | float],
) -> Kriged:
    """Give ``q_0``, from some neighbouring ``rows`` of a layer; -1 stands for none.

    ``target`` has the new rows' coordinates, their amplitudes, and the part of ``q_0``
    that is known. Far from all rows, the neighbours' mean gives way to the map's.
    """
    coordinates, amplitudes, known = target
    own = covariance.components.coordinates[rows], layer.amplitudes[rows]
    pairs = zip((coordinates, amplitudes), own, strict=True)
    matrices = covariance.among(*(np.hstack([new[:, None], old]) for new, old in pairs))
    diagonal = np.arange(rows.shape[1] + 1)
    matrices[:, diagonal[1:], diagonal[1:]] += np.where(
        rows < 0, 1 / NO_WEIGHT, layer.noise[rows]
    )
    matrices[:, diagonal, diagonal] += NO_WEIGHT
    values, factors = layer.values[rows], np.zeros(matrices.shape[:2])
    means, factors[:, 0] = np.zeros((len(rows), values.shape[2])) + known, 1
    if layer.lagging is not None and layer.lagged is not None:
        is_linked = (rows >= 0) & (diagonal[:-1] < layer.degree)
        shares = is_linked * ((1 - remoteness) / is_linked.sum(axis=1).clip(1))[:, None]
        around = np.einsum(
            "ij,ijk->ik", shares, layer.lagging[rows] - layer.lagging.mean(axis=0)
        )
        means += layer.parameter * (around + layer.lagging.mean(axis=0))
        factors[:, 1:] = -layer.parameter * shares * layer.degree / (layer.degree + 1)
        values = values + factors[:, 1:, None] * (means[:, None] - layer.lagged[rows])
    solved = np.linalg.solve(matrices, factors[:, :, None])[:, :, 0]
    variances = 1 / (solved * factors).sum(axis=1)
    means -= np.einsum("ij,ijk->ik", solved[:, 1:], values) * variances[:, None]
    return Kriged(means, variances)


class Kriging:
    """A cross-section's errors at new rows.

    The first of the ``columns`` has the residuals. The others are draws of the terms,
    which are kriged alike.
    """

    def __init__(self, fit: ModelFit, columns: np.ndarray) -> None:
        self._fit, self._errors = fit, fit.estimate.errors
        errors: Errors = self._errors
        points = fit.problem.points
        self._coordinates = coordinates_of(
            fit.problem, np.zeros((1, 2)) if points is None else points
        )
        lagging = errors.contrasted(columns)
        self._lag = fit.model.lag
        if self._lag:
            columns = columns.copy()
            columns[:, 0] -= fit.estimate.rho * self._lag.values
        self._columns, values = columns, errors.filtered(columns)
        covariance = errors.covariance
        noise = (
            covariance.noise
            + covariance.outlying
            + (errors.innovations.shares == 0) / NO_WEIGHT
        )
        self._layer = ErrorLayer(values, covariance.components.amplitudes, noise)
        weights, parameter = errors.weights, errors.ar
        if self._lag and errors.panel is None:
            weights = self._lag.weights
            parameter = fit.estimate.rho
            lagging = 0 * columns
            lagging[:, 0] = errors.family.y
        self._spread = 0.0
        if weights is not None:
            degrees = np.diff(weights.matrix.indptr)
            degree = max(round(degrees[degrees > 0].mean()), 1)
            lagged = weights.matrix @ lagging
            self._layer = self._layer._replace(
                parameter=parameter, lagging=lagging, lagged=lagged, degree=degree
            )
            self._spread = float(np.var(parameter * lagged[degrees > 0, 0]))

    def _target(self, targets: Targets, *kinds: int) -> tuple[np.ndarray, np.ndarray]:
        """Give the targets' coordinates, and the amplitudes of some kinds of error."""
        points = np.nan_to_num(targets.neighbours.points)
        periods = targets.periods.astype(float)
        amplitudes = np.zeros((len(points), 3))
        amplitudes[:, kinds] = 1
        amplitudes[:, NOISE] /= np.sqrt(targets.sizes.clip(NO_WEIGHT))
        coordinates = np.hstack(self._coordinates.of(points, periods, targets.scores))
        # A graph's layout has an axis more, but then the targets have no place anyway.
        width = self._errors.covariance.components.coordinates.shape[1]
        return np.pad(
            coordinates, ((0, 0), (width - coordinates.shape[1], 0))
        ), amplitudes

    def scales(self, targets: Targets, predictor: np.ndarray) -> np.ndarray:
        """Give the squared scale of the targets' innovations."""
        errors = self._errors
        if (local := errors.local_variance) is None:
            return np.full(len(predictor), errors.innovations.variance)
        sites, chances = targets.neighbours.regime_weights()
        of_site = (local.of_site[sites] * chances).sum(axis=1)
        columns = np.column_stack([targets.scores[:, 1:], predictor])
        return errors.innovations.variance * local.scales(of_site, columns) ** 2

    def at(self, targets: Targets, terms: np.ndarray) -> Kriged:
        """Give what the errors, and any lag, add to the targets' ``terms``."""
        neighbours = targets.neighbours
        known = np.zeros((len(terms), self._columns.shape[1]))
        known[:, 0] = terms * bool(self._lag)
        target = (*self._target(targets, NOISE, LASTING), known)
        remoteness = neighbours.remoteness()
        means, variances = krige(
            self._errors.covariance, self._layer, neighbours.units, remoteness, target
        )
        predictor = means[:, 0] if self._lag else terms
        return Kriged(
            means - known,
            variances * self.scales(targets, predictor) + remoteness * self._spread,
        )


class PanelKriging(Kriging):
    """A panel's errors at new rows: what lasts in the place, and what passes."""

    def __init__(self, fit: ModelFit, columns: np.ndarray) -> None:
        super().__init__(fit, columns)
        errors, problem = self._errors, fit.problem
        assert errors.panel is not None
        self._panel, response = errors.panel, errors.working.response
        found = [errors.place_effects(response - each) for each in self._columns.T]
        self._effects = np.column_stack([effects for effects, _ in found])
        self._variances = found[0][1]
        periods = (
            np.zeros(len(response), int)
            if problem.periods is None
            else problem.periods.codes
        )
        # Each place's row in each period, and a last line for no place.
        self._rows = np.full((len(problem.kept) + 1, periods.max() + 1), -1)
        counted = errors.family.size > 0
        self._rows[self._panel.owners[counted], periods[counted]] = np.flatnonzero(
            counted
        )
        amplitudes = np.zeros((len(response), 3))
        amplitudes[:, NOISE], amplitudes[:, PASSING] = np.sqrt(errors.working.noise), 1
        noise = errors.working.noise * (not errors.family.is_additive)
        self._passing = ErrorLayer(
            self._columns - self._effects[self._panel.owners], amplitudes, noise
        )

    def _of_fixed_effects(self, neighbours: Neighbours) -> Kriged:
        """Regress a place's effect on its neighbours' mean, as no field was fitted."""
        effects, graph = self._effects, self._fit.problem.adjacency
        centred = effects - effects.mean(axis=0)
        around = graph @ centred[:, 0] / np.diff(graph.indptr)
        slope = np.clip(around @ centred[:, 0] / (around @ around + NO_WEIGHT), 0, 1)
        sites, chances = neighbours.regime_weights()
        slopes = slope * (1 - neighbours.remoteness())
        means = np.einsum("ij,ijk->ik", chances * slopes[:, None], centred[sites])
        variances = np.var(centred[:, 0]) - slopes**2 * np.var(around)
        return Kriged(effects.mean(axis=0) + means, variances)

    def _lasting(self, targets: Targets, scales: np.ndarray) -> Kriged:
        neighbours = targets.neighbours
        if self._panel.is_fixed:
            means, variances = self._of_fixed_effects(neighbours)
        else:
            rows = np.append(self._panel.means, -1)[neighbours.units]
            target = *self._target(targets, LASTING), 0.0
            means, variances = krige(
                self._errors.covariance,
                self._layer,
                rows,
                neighbours.remoteness(),
                target,
            )
            variances = variances * scales + neighbours.remoteness() * self._spread
        is_known, own = neighbours.is_known, neighbours.units[neighbours.is_known, 0]
        means[is_known], variances[is_known] = self._effects[own], self._variances[own]
        return Kriged(means, variances)

    def _of_period(self, targets: Targets) -> Kriged:
        """Krige within the period. A later one keeps part of the last one's errors."""
        covariance, neighbours = self._errors.covariance, targets.neighbours
        last = np.minimum(targets.periods, self._rows.shape[1] - 1)
        rows = self._rows[neighbours.units, last[:, None]]
        rows[:] = -1 if self._fit.problem.periods is None else rows
        target = *self._target(targets._replace(periods=last), NOISE, PASSING), 0.0
        means, variances = krige(
            covariance, self._passing, rows, neighbours.remoteness(), target
        )
        is_later = targets.periods > last
        is_seen = is_later & neighbours.is_known & (rows[:, 0] >= 0)
        means[is_seen], variances[is_seen] = self._passing.values[rows[is_seen, 0]], 0
        kept = self._panel.persistence ** (targets.periods - last)
        whole = (
            covariance.variance_of(PASSING)
            + covariance.variance_of(NOISE) * target[1][:, NOISE] ** 2
        )
        return Kriged(
            means * kept[:, None], kept**2 * variances + (1 - kept**2) * whole
        )

    def at(self, targets: Targets, terms: np.ndarray) -> Kriged:
        scales = self.scales(targets, terms)
        lasting, passing = self._lasting(targets, scales), self._of_period(targets)
        means = lasting.means + passing.means
        if self._lag:
            sites, chances = targets.neighbours.regime_weights()
            last = np.minimum(targets.periods, self._rows.shape[1] - 1)
            rows = self._rows[sites, last[:, None]]
            # A place that lacks the period takes its other periods' lag.
            lags = self._lag.values[np.where(rows < 0, self._panel.means[sites], rows)]
            means[:, 0] += self._fit.estimate.rho * (lags * chances).sum(axis=1)
        return Kriged(means, lasting.variances + passing.variances * scales)


def kriging_of(fit: ModelFit, columns: np.ndarray) -> Kriging:
    """Choose the kriging of a fit."""
    return (Kriging if fit.problem.units is None else PanelKriging)(fit, columns)
