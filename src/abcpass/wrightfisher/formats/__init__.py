"""Reading allele counts over time from files, tables and arrays, and writing the long table."""

from abcpass.wrightfisher.formats.reading import from_arrays, read
from abcpass.wrightfisher.formats.writing import long_table_omissions, write_long_table

__all__ = ["from_arrays", "long_table_omissions", "read", "write_long_table"]
