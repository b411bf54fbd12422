"""The sampled plant, and the checks that it can be controlled at all."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import casadi as ca
import numpy as np
from casadi import DM, MX, SX, Function

from orchestrator import InputError
from orchestrator.analysis import LinearModel, Mode, uncontrollable_modes, unobservable_modes
from orchestrator.analysis import require_detectable as refuse_undetectable
from orchestrator.analysis import require_stabilisable as refuse_unstabilisable

from ..symbolic import Kernel, dense_function, portable
from .flow import Flow
from .learning import Learnt
from .sizes import Array, Sizes
from .subsystem import with_states

MAX_STATES = 500


@dataclass(frozen=True, eq=False)
class SampledPlant:
    """A plant whose inputs, the actuators and then the measured disturbances, are held."""

    observe: Function
    """(t, x, u) -> y, in scalar expressions."""
    tangent: LinearModel
    """The discrete linear model at a typical point. Defaults and checks come from it."""
    x_start: Array
    u_start: Array
    sizes: Sizes
    rates: Function | None = None
    """(t, x, u) -> the derivatives of the first states. With none, the plant is its `tangent`."""
    shift: Function | None = None
    """(t, x, u) -> the next values of the remaining states, which are held during a period."""
    time: float = 0.0
    """That of the typical point."""
    learnt: Learnt = field(default_factory=Learnt)
    """The parameters among its states."""
    kernel: Kernel = portable
    """What is done to the integrator inside `advance`."""

    @property
    def is_linear(self) -> bool:
        """Whether the tangent is exact."""
        return self.rates is None

    @property
    def learnt_places(self) -> list[int]:
        """The places of the learnt parameters in the state."""
        return [self.tangent.states.index(name) for name in self.learnt.names]

    @cached_property
    def advance(self) -> Function:
        """(t, x, u) -> (x a period later, its Jacobians in x and in u); NaN where undefined."""
        model = self.tangent
        t, x, u = MX.sym("t"), MX.sym("x", len(model.x0)), MX.sym("u", len(model.u0))
        if self.rates is None:
            a, b = MX(DM(model.a)), MX(DM(model.b))
            following = model.x0 + model.drift + a @ (x - model.x0) + b @ (u - model.u0)
            return dense_function("advance", [t, x, u], [following, a, b])
        assert model.period is not None
        symbols, flowing = self.rates.sx_in(), self.rates.numel_out(0)
        held = SX(x.numel() - flowing, 1)
        rates = Function("rates", symbols, [ca.vertcat(self.rates(*symbols), held)])
        flow = Flow(rates, model.period, self.sizes.x, self.sizes.u)
        advance = flow.advance(self.kernel, np.array([self.time]), model.x0, model.u0)
        if self.shift is None:
            return advance
        shifted = self.shift(*symbols)
        jacobians = [ca.jacobian(shifted, each) for each in symbols[1:]]
        last = Function("shift", symbols, [shifted, *jacobians])(t, x, u)
        pairs = zip(advance(t, x, u), last, strict=True)
        return dense_function(
            "advance", [t, x, u], [ca.vertcat(a[:flowing, :], b) for a, b in pairs]
        )


def require_few_states(count: int) -> None:
    """Refuse a model whose dense matrices would be too large."""
    if count > MAX_STATES:
        raise InputError(
            f"the model has {count:,} states, and the limit for predicting is {MAX_STATES}.",
            fix="Use a coarser model, or mpc with a model from `zoh identify`.",
        )


def require_stabilisable(plant: SampledPlant, actuators: int, *, may_rest: bool = False) -> None:
    """Refuse a plant with a lasting mode that its first `actuators` inputs cannot move.

    With `may_rest`, one that merely stands still is accepted, as a conserved quantity does.
    """
    model = plant.tangent.select(inputs=plant.tangent.inputs[:actuators])
    own = [i for i in range(len(model.states)) if i not in plant.learnt_places]
    model = with_states(model, own)
    if may_rest and (np.abs(model.drift) < 1e-12 * plant.sizes.x[own]).all():
        modes = uncontrollable_modes(model)
        if all(mode.stable or abs(mode.pole - 1) < 1e-9 for mode in modes):
            return
    if _is_hopeless(plant, model, uncontrollable_modes):
        refuse_unstabilisable(model)


def require_effect(plant: SampledPlant, actuate: Sequence[str], controlled: Sequence[str]) -> None:
    """Refuse a linear model in which no actuator reaches any output that has a setpoint."""
    model = plant.tangent.select(actuate, controlled)
    reached = model.b.any(axis=1)
    for _ in model.states:
        reached |= model.a[:, reached].any(axis=1)
    if controlled and not (model.d.any() or model.c[:, reached].any()):
        raise InputError(
            f"in the linear model, no actuator ({', '.join(actuate)}) has any effect on "
            f"{', '.join(controlled)}.",
            fix="Start the inputs at values where they act, away from a dead band, a stop or a "
            "zero slope, or use nmpc.",
        )


def require_detectable(plant: SampledPlant, sensors: Sequence[int]) -> None:
    """Refuse a plant with a lasting mode that these outputs do not show."""
    model = plant.tangent.select(outputs=[plant.tangent.outputs[i] for i in sensors])
    if _is_hopeless(plant, model, unobservable_modes):
        refuse_undetectable(model)


def _is_hopeless(
    plant: SampledPlant, model: LinearModel, hidden: Callable[[LinearModel], list[Mode]]
) -> bool:
    # A mode that is hidden and neutral at one point of a nonlinear plant need not be at the next.
    return plant.is_linear or any(abs(mode.pole) > 1 + 1e-6 for mode in hidden(model))
