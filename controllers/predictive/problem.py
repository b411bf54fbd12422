"""The optimal-control problem, stated for one sample of the horizon.

A plan has a column for each sample: the state at its end, then the inputs held during it. Both
are in units of their typical sizes, and the cost is in units of `Tuning.typical_cost`.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import casadi as ca
import numpy as np
from casadi import DM, MX, SX, Function

from orchestrator import InputError, Task

from ..sampled import SampledPlant
from ..sampled.sizes import Array, spectral_radius
from ..symbolic import Layout, clip, dense_function
from .prediction import Quantities, Reading, SoftLimit
from .tuning import Tuning

MAX_ENTRIES = 20_000_000
"""Of the horizon times the square of states plus inputs."""
MAX_HELD_GROWTH = 1e6


@dataclass(frozen=True, eq=False)
class Stage:
    """One sample's terms, as expressions in its ends and in what it is given."""

    before: SX
    """The plan's column of the sample before."""
    after: SX
    given: SX
    residuals: SX
    """Squared and summed."""
    rows: SX
    """Kept between `lower` and `upper`: first the hard ones, then the excesses over soft limits."""
    lower: Array
    upper: Array
    slope: Array
    """An excess e > 0 costs e**2 + slope * e."""

    @property
    def hard(self) -> int:
        """The number of hard rows."""
        return len(self.lower) - len(self.slope)

    def penalty(self, rows: SX | MX) -> SX | MX:
        """Return the cost of the excesses among rows, which have a column for each sample."""
        excess = ca.fmax(rows[self.hard :, :], 0)
        return ca.sumsqr(excess) + ca.sum2(DM(self.slope).T @ excess)


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise the stages' costs over the plans that follow the plant and keep the hard rows."""

    task: Task
    plant: SampledPlant
    tuning: Tuning
    reading: Reading = field(default_factory=Reading)

    def __post_init__(self) -> None:
        horizon, held = self.tuning.horizon, self.tuning.horizon - self.tuning.moves
        if horizon * (self.nx + self.nu) ** 2 > MAX_ENTRIES:
            raise InputError(
                f"{horizon:,} samples of a model with {self.nx} states are too large a problem.",
                place="horizon",
                fix=f"Use at most {MAX_ENTRIES // (self.nx + self.nu) ** 2:,}.",
            )
        growth = np.log(max(1.0, spectral_radius(self.plant.tangent.a)))
        if held * growth > np.log(MAX_HELD_GROWTH):
            raise InputError(
                f"the plant is unstable, and no input can be held for the last {held} samples "
                "without the prediction running away.",
                place="moves",
                fix=f"Use at least {horizon - int(np.log(MAX_HELD_GROWTH) / growth)} moves.",
            )

    @property
    def nx(self) -> int:
        """The number of predicted states."""
        return len(self.plant.x_start)

    @property
    def nu(self) -> int:
        """The number of actuators."""
        return len(self.task.actuate)

    @cached_property
    def units(self) -> Array:
        """The unit of each row of a plan."""
        return np.concatenate([self.plant.sizes.x, self.plant.sizes.u[: self.nu]])

    @cached_property
    def reach(self) -> tuple[Array, Array]:
        """The inputs from which an allowed move gets within range. Others count as the nearest."""
        return self.task.u_min - self.task.max_move, self.task.u_max + self.task.max_move

    @cached_property
    def layout(self) -> Layout:
        """What a stage is given, in the plant's own units. Only the last three vary with it."""
        return Layout(
            drift=self.nx,
            offset=len(self.task.measure),
            disturbances=len(self.task.disturbances),
            setpoints=len(self.task.controlled),
            time=1,
            is_last=1,
        )

    @cached_property
    def stage(self) -> Stage:
        """The cost and the limits of a sample."""
        task, tuning, nx = self.task, self.tuning, self.nx
        before, after = SX.sym("before", len(self.units)), SX.sym("after", len(self.units))
        column = SX.sym("given", self.layout.size)
        given = self.layout.split(column)
        x, u_before = ca.vertsplit(before * self.units, [0, nx, len(self.units)])
        x_next, u = ca.vertsplit(after * self.units, [0, nx, len(self.units)])

        def read(time: SX, state: SX) -> Quantities:
            y = self.plant.observe(time, state, ca.vertcat(u, given["disturbances"]))
            return self.reading.quantities(y, given["offset"])

        end = read(given["time"] + task.period, x_next)
        tracked = end.tracked[[task.measure.index(name) for name in task.controlled], 0]
        error = np.sqrt(tuning.tracking) * (tracked - given["setpoints"])
        residuals = [error, np.sqrt(tuning.move) * (u - u_before), end.residuals]
        if tuning.terminal:
            unrest = self.reading.embed(SX(tuning.rest)) * (x_next - x)
            residuals.append(
                given["is_last"] * np.sqrt(tuning.terminal) * ca.vertcat(error, unrest)
            )

        # An output with feedthrough jumps with the move, so it is limited at both ends of a sample.
        jumping = self._excesses(read(given["time"], x))
        soft = self._excesses(end) + [each for each in jumping if ca.depends_on(each[0], after)]
        hard, lower, upper = self._hard_rows(after[nx:, 0], before[nx:, 0])
        return Stage(
            before=before,
            after=after,
            given=column,
            residuals=ca.vertcat(*residuals) / np.sqrt(tuning.typical_cost),
            rows=ca.vertcat(hard, *(excess for excess, _ in soft)),
            lower=np.append(lower, np.full(len(soft), -np.inf)),
            upper=np.append(upper, np.zeros(len(soft))),
            slope=np.array([slope for _, slope in soft]),
        )

    def _hard_rows(self, u: SX, u_before: SX) -> tuple[SX, Array, Array]:
        units = np.tile(self.units[self.nx :], 2)
        lower = np.concatenate([self.task.u_min, -self.task.max_move]) / units
        upper = np.concatenate([self.task.u_max, self.task.max_move]) / units
        limited = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
        return ca.vertcat(u, u - u_before)[limited.tolist(), 0], lower[limited], upper[limited]

    def _excesses(self, quantities: Quantities) -> list[tuple[SX, float]]:
        """Return each side of each soft limit, scaled to a quadratic weight of 1, and its slope."""
        limits = list(quantities.limits)
        for each in self.tuning.limits:
            both = SoftLimit(SX(), weight=each.weight, linear_weight=each.linear_weight)
            limits += [
                replace(both, value=quantities.highest[each.index], maximum=each.maximum),
                replace(both, value=quantities.lowest[each.index], minimum=each.minimum),
            ]
        excesses = []
        for limit in limits:
            linear = limit.linear_weight / self.tuning.typical_cost
            # The solvers need some curvature; this much is lost beside the linear term.
            root = np.sqrt(limit.weight / self.tuning.typical_cost) or 1e-3 * min(
                linear, linear**0.5
            )
            for sign, bound in ((1, limit.maximum), (-1, limit.minimum)):
                if root and np.isfinite(bound):
                    excesses.append((root * sign * (limit.value - bound), linear / root))
        return excesses

    @cached_property
    def linearised(self) -> Function:
        """(before, after, given, advance's results) -> (dynamics, residuals, rows), to first order.

        Each result multiplies z = (the change of `before`, 1, the change of the move). The first
        gives (the change of `after`, 1) that follows the plant.
        """
        stage, nx, nu = self.stage, self.nx, self.nu
        reached, a = SX.sym("reached", nx), SX.sym("a", nx, nx)
        b = SX.sym("b", nx, len(self.plant.u_start))
        x_unit = self.units[:nx]
        gap = (reached + self.layout.split(stage.given)["drift"]) / x_unit - stage.after[:nx, 0]
        slopes = ca.horzcat(a, b[:, :nu]) * np.outer(1 / x_unit, self.units)
        follow = ca.blockcat(
            [
                [slopes, gap, slopes[:, nx:]],
                [ca.horzcat(SX(nu, nx), SX.eye(nu)), SX(nu, 1), SX.eye(nu)],
            ]
        )

        def affine(values: SX) -> SX:
            direct = ca.horzcat(ca.jacobian(values, stage.before), values, SX(values.numel(), nu))
            return direct + ca.jacobian(values, stage.after) @ follow

        one = ca.horzcat(SX(1, nx + nu), 1, SX(1, nu))
        results = [ca.vertcat(follow, one), affine(stage.residuals), affine(stage.rows)]
        arguments = [stage.before, stage.after, stage.given, reached, a, b]
        return Function("linearised", arguments, results)

    def advance(self, before: MX, plan: MX, given: MX) -> list[MX]:
        """Return the plant's `advance` over each sample of a plan."""
        units = np.tile(self.units[:, None], plan.size2())
        x, u = (before * units)[: self.nx, :], (plan * units)[self.nx :, :]
        time, disturbances = (given[self.layout.span(name), :] for name in ("time", "disturbances"))
        return self.plant.advance.map(plan.size2()).call([time, x, ca.vertcat(u, disturbances)])

    @cached_property
    def situation(self) -> Function:
        """(time, an estimator's four results, setpoints, u) -> (column before the plan, given).

        The setpoints have a column for each sample.
        """
        task, horizon = self.task, self.tuning.horizon
        estimate = SX.sym("estimate", len(self.tuning.rest))
        start, embed = (
            dense_function(name, [estimate], [getattr(self.reading, name)(estimate)])
            for name in ("start", "embed")
        )
        time, u = MX.sym("time"), MX.sym("u", self.nu)
        state, drift = MX.sym("state", estimate.numel()), MX.sym("drift", estimate.numel())
        offset = MX.sym("offset", len(task.measure))
        disturbances = MX.sym("disturbances", len(task.disturbances))
        setpoints = MX.sym("setpoints", len(task.controlled), horizon)
        samples = np.arange(horizon)[None]
        given = ca.vertcat(
            ca.repmat(ca.vertcat(embed(drift), offset, disturbances), 1, horizon),
            setpoints,
            time + DM(task.period * samples),
            DM(1.0 * (samples == horizon - 1)),
        )
        arguments = [time, state, drift, offset, disturbances, setpoints, u]
        first = ca.vertcat(start(state), clip(u, *self.reach)) / self.units
        return dense_function("situation", arguments, [first, given])

    @cached_property
    def allowed(self) -> Function:
        """(last inputs, inputs) -> the nearest inputs within the limits, in a plan's units."""
        last, u, unit = SX.sym("last", self.nu), SX.sym("u", self.nu), self.units[self.nx :]
        most = self.task.max_move / unit
        u_allowed = clip(
            clip(u, last - most, last + most), self.task.u_min / unit, self.task.u_max / unit
        )
        return Function("allowed", [last, u], [u_allowed])
