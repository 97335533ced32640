"""What the user gives: cases, case files and tables, checked and posed as a problem."""
