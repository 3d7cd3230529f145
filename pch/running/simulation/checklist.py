"""Which checks for warnings a snapshot gets, besides those of `Diagnostics.inspect`."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from pch.platform.arrays import Floats
from pch.running.simulation import noisy_steps, step_checks
from pch.running.simulation.diagnostics import Diagnostics
from pch.running.simulation.fast_flow import fast_flow
from pch.running.simulation.thin_layers import thin_layer
from pch.running.simulation.unseeded import unseeded
from pch.settings.schema import Settings
from pch.solver.stepping.stepper import Stepper


def checks_of(
    settings: Settings,
    stepper: Stepper,
    diagnostics: Diagnostics,
    u: Floats,
    ringing: Sequence[float],
    *,
    is_last: bool,
) -> Iterator[tuple[str, Callable[[], str]]]:
    """Yield the kind of each warning that the newest level may get, and the check for it.

    u has a first axis of fields. `ringing` has each part's amplitude that alternates in sign.
    """
    mixture, is_first = stepper.mixture, not stepper.clock.steps
    gaps = diagnostics.gaps([one.highest - one.lowest for one in stepper.statistics])
    if not diagnostics.warned_of_steps:
        yield "ringing", partial(step_checks.ringing, stepper, diagnostics, u, ringing)
    if is_first:
        for field in mixture.fields:
            yield "layer", partial(thin_layer, field)
            yield "flow", partial(fast_flow, settings, field)
        yield "flux", partial(noisy_steps.quiet_flux, mixture)
    if not (settings.time.tolerance or diagnostics.warned_of_steps):
        if not mixture.temperature:
            yield "steps", partial(step_checks.long_step, settings, stepper, u, gaps)
            yield "steps", partial(step_checks.truncation, stepper, gaps, is_last=is_last)
        elif is_first:
            yield "steps", partial(noisy_steps.warning, settings, mixture, u)
        if is_first:
            yield "steps", partial(step_checks.aliasing, settings, mixture)
    yield "overshoot", partial(step_checks.overshooting, stepper)
    yield "unseeded", partial(unseeded, settings, stepper, u, gaps)
