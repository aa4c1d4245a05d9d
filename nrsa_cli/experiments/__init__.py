"""From a config to CSV files: reading, expansion into trials, execution, the store and export."""
