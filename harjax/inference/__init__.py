"""Using a trained model: on recordings, on streams, on other datasets, and outside harjax."""
