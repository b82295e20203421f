"""Initial value problems, and their reduction to systems of order up to one."""
