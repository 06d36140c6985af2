"""Reading users' files: tables, daily series and option quotes."""
