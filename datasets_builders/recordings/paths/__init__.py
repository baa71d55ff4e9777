"""What the paths of a study say: by a pattern, or by themselves."""
