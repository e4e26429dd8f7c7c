"""Test devices under the real drivers: a B210, X310s and RTL-SDRs on one shared air."""
