"""Read users' tables of numbers, from text files, workbooks and data frames."""

from freefront.inputs.tables.reader import Columns, Table, read_columns, read_table

__all__ = ["Columns", "Table", "read_columns", "read_table"]
