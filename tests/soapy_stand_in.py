"""A receiver in the place of gr-soapy's source: it hears a stream at a carrier, and adds its own DC spike."""

import math
from fractions import Fraction

from gnuradio import blocks, gr, soapy
from gnuradio.filter import firdes, rational_resampler_ccf

REAL = soapy.source
RTL_RATES = [(225_001, 300_000), (900_001, 3_200_000)]


class SoapyStandIn(gr.hier_block2):
    def __init__(self, air, air_rate, carrier, rates=RTL_RATES, step=1.0, rate_error=0.0):
        super().__init__("soapy", gr.io_signature(0, 0, 0), gr.io_signature(1, 1, 8))
        assert all(hasattr(REAL, name) for name in vars(SoapyStandIn) if name.startswith(("set_", "get_", "has_")))
        self.air, self.air_rate, self.carrier = air, air_rate, carrier
        self.rates, self.step, self.rate_error = rates, step, rate_error
        self.mixer, self.agc, self.gain = blocks.rotator_cc(0), True, None

    def get_sample_rate_range(self, channel):
        return [soapy.range_t(*span) for span in self.rates]

    def set_sample_rate(self, channel, rate):
        assert any(low <= rate <= high for low, high in self.rates)
        self.rate, times = rate * (1 + self.rate_error), Fraction(round(rate), round(self.air_rate))
        up = times.numerator
        faster = rational_resampler_ccf(up, times.denominator, firdes.low_pass(up, up, 0.5, 0.08))
        self.connect(self.air, faster, self.mixer, blocks.add_const_cc(6.3), self)

    def get_sample_rate(self, channel):
        return self.rate

    def get_frequency_range(self, channel):
        return [soapy.range_t(24e6, 1764e6)]

    def set_frequency(self, channel, frequency):
        self.frequency = round(frequency / self.step) * self.step
        self.mixer.set_phase_inc(2 * math.pi * (self.carrier - self.frequency) / self.rate)

    def get_frequency(self, channel):
        return self.frequency

    def get_bandwidth_range(self, channel):
        return [soapy.range_t(width, width) for width in (1.75e6, 2.5e6, 3.5e6)]

    def set_bandwidth(self, channel, bandwidth):
        self.bandwidth = bandwidth

    def has_gain_mode(self, channel):
        return True

    def set_gain_mode(self, channel, automatic):
        self.agc = automatic

    def get_gain_range(self, channel):
        return soapy.range_t(0, 49.6)

    def set_gain(self, channel, *name_and_gain):
        self.gain = name_and_gain[-1]
