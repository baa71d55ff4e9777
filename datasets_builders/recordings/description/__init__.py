"""What the user says that a study's files are: by flags, or in study.toml."""
