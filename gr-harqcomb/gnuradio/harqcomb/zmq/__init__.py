"""Feedback and samples over ZeroMQ."""
