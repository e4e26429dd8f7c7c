"""Every way around a trap in GNU Radio. docs/architecture.md lists them."""
