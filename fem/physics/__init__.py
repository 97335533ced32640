"""What is solved: the terms of the weak form, and the laws as the solver takes them."""
