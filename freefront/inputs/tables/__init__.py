"""Read users' tables of numbers, from text files, workbooks and data frames."""

from freefront.inputs.tables.reader import read_columns, read_table
from freefront.inputs.tables.table import Table, TableColumns

__all__ = ["Table", "TableColumns", "read_columns", "read_table"]
