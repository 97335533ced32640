#!/usr/bin/env bash
# A short test of the other end of what freefront supports: DOLFINx from the wheel, and each
# dependency at its floor in pyproject.toml. `make test` has the official build and the newest.
set -euo pipefail
cd "$(dirname "$0")/.."
export VENV=.venv-oldest

# The other development tools would need newer libraries.
STACK=wheel OLDEST=1 scripts/setup.sh --editable '.[solver]' pytest pytest-xdist

# Between them these use every mesh, MPI, and every dependency.
$VENV/bin/pytest -n 2 --dist worksteal -W ignore::DeprecationWarning "$@" \
  tests/workflow/test_examples.py::'test_example[invading]' \
  tests/workflow/test_fit_command.py::test_a_fit_writes_a_case_that_runs_and_is_the_same_on_any_number_of_workers \
  tests/workflow/test_meshed_files.py::test_the_fields_are_drawn_and_only_a_ball_needs_opengl \
  tests/workflow/test_mpi.py::test_two_ranks_give_one_display_one_set_of_files_and_the_serial_answer \
  tests/workflow/test_region_files.py::test_the_files_hold_the_area_each_front_and_the_merger \
  tests/unit/test_accelerators.py::test_a_monitor_changes_no_digit \
  tests/unit/test_region_inputs.py \
  tests/unit/test_table_files.py
