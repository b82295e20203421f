"""The tables of Dimitrov, Miryanov and Todorov, recomputed."""
