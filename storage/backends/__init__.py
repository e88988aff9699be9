"""SQLite and PostgreSQL, behind the interface in `database.py`."""
