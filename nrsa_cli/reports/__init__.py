"""From CSV files to statistics, tables, plots and the check. Nothing here compiles or runs users' code."""
