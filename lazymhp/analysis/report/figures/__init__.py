"""Plotly figures as plain data, which the report embeds and `lazymhp.plot` returns."""
