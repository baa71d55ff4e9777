"""Networks, and the models that are fitted without gradient descent."""
