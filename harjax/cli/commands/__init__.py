"""One module a command. None imports JAX until it runs."""
