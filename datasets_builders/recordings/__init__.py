"""A user's own study: its tables, its apps, and who did what."""
