"""Read and check what the user gives: cases, tables and figures."""
