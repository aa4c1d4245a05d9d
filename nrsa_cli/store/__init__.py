"""The store, the log of calls, and the CSV files that are written from them."""
