"""Variational forms and time stepping. Internal; no files, printing or plots."""
