"""The SQLite file that holds all trials and calls: opening it, migrating it, and rescuing it from damage."""
