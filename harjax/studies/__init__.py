"""What an experiment file is handed."""
