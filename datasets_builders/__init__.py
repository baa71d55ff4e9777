"""Activity datasets, from their original files to windows. Imports neither JAX nor harjax."""
