"""An unknown contact resistance, on readings from finite volumes."""

import numpy as np

from heatinv import run
from validation import transient


def late_flux(t):
    return 12 * np.sin(np.pi * np.maximum(t - 0.4, 0) / 1.2) ** 2


def test_the_band_is_wide_while_no_heat_crosses():
    found = run(transient.two_layers(transient.layer_readings(late_flux), seed=0))["R"]
    times, spread = found.axes["t"], found.upper / found.lower
    truth = transient.resistance(times)
    assert spread[times < 0.3].min() > 20
    assert spread[(times > 0.7) & (times < 0.95)].max() < 1.2
    assert np.mean((found.lower < truth) & (truth < found.upper)) > 0.85
