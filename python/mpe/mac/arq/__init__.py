"""Retransmission."""
