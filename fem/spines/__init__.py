"""This package solves on a channel, disc or ball, with spines from the front to the wall."""
