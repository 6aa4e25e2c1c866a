"""The matrix A of who triggers whom. Outside this folder, nobody builds it from u and v."""
